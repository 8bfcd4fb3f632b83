"""Curves, axes, legends and panels for every plot, with text that stays text."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support import _names
from noisyqn.report import _styles
from noisyqn.report._styles import Style
from noisyqn.simulation._result import SimulationResult

_MARKS_PER_CURVE, _MARKS_IN_PRINT = 5, 3
_MARKER = 5.5  # points
_MOST_TICKS = {"x": 5, "y": 7}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ZIGZAG_SHARE = 0.8  # of all bends; white noise reverses 73% of them
# In inches:
_WIDE, _NARROW, _TITLE, _X_LABEL = 10.4, 7.5, 0.35, 0.55
_LEGEND_HANDLE, _LEGEND_LETTER, _LEGEND_ROW = 0.75, 0.07, 0.19
_PAGE, _COLUMN, _TICKS, _LINE, _PRINT_LETTER = 6.5, 3.25, 0.2, 0.14, 0.061

_PRINT = {
    "savefig.dpi": 170,
    "font.size": 8.5,
    "axes.labelsize": 8,
    "axes.titlepad": 3,
    "axes.linewidth": 0.6,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.05,
    **{f"{axis}tick.labelsize": 8 for axis in "xy"},
    **{f"{axis}tick.major.{part}": 2 for axis in "xy" for part in ("size", "pad")},
}


class Grid(NamedTuple):
    """Panels, and the room around them in inches.

    The margins are fixed because an automatic layout takes a third of the time of a report.
    """

    columns: int = 2  # at most
    height: float = 2.6  # of a panel
    left: float = 0.95  # of the first column
    between: float = 1.0
    right: float = 0.15
    for_print: bool = False  # it then fits a journal's page, and its panels share axis labels

    @property
    def settings(self) -> dict[str, Any]:
        """Those of Matplotlib. Journals refuse its default, Type 3 fonts."""
        return {"pdf.fonttype": 42} | (_PRINT if self.for_print else {"savefig.dpi": 100})

    def figure(self, panels: int) -> tuple[Any, list[Any]]:
        """A figure that needs no screen, and its panels."""
        from matplotlib.figure import Figure

        wide, narrow = (_PAGE, _COLUMN) if self.for_print else (_WIDE, _NARROW)
        figure = Figure(figsize=(wide if min(panels, self.columns) > 1 else narrow, 1))
        return figure, [figure.add_axes((0, 0, 1, 1)) for _ in range(panels)]

    def arrange(self, figure: Any, foot: float) -> None:
        """Size the figure and place its panels, with `foot` inches free below them."""
        axes, across = figure.axes, figure.get_figwidth()
        columns = min(len(axes), self.columns)
        width = (across - self.left - self.right - (columns - 1) * self.between) / columns
        above, below = _TITLE, _X_LABEL
        if self.for_print:
            above, below = _for_print(axes, columns, width), _TICKS
            foot += _LINE
        rows, pitch = math.ceil(len(axes) / columns), above + self.height + below
        figure.set_figheight(down := rows * pitch + foot)
        for i, ax in enumerate(axes):
            row, column = divmod(i, columns)
            x, y = self.left + column * (width + self.between), down - (row + 1) * pitch + below
            ax.set_position((x / across, y / down, width / across, self.height / down))


def _for_print(axes: Sequence[Any], columns: int, width: float) -> float:
    """Label only the outer axes and wrap the titles. Returns the height that the titles need."""
    lines = 1
    for i, ax in enumerate(axes):
        if i % columns:
            ax.set_ylabel("")
        if i + columns < len(axes):
            ax.set_xlabel("")
        wrapped = textwrap.wrap(ax.get_title(), int(width / _PRINT_LETTER), max_lines=3)
        ax.title.set_text("\n".join(wrapped))
        lines = max(lines, len(wrapped))
    return 0.07 + _LINE * lines


def legend_below(figure: Any) -> float:
    """One legend for all panels, in as many columns as fit. Returns its height in inches."""
    import matplotlib

    lines = list({line.get_label(): line for ax in figure.axes for line in ax.get_lines()}.values())
    if not lines:
        return 0.0
    size, lengths = matplotlib.rcParams["font.size"] / 10, [len(one.get_label()) for one in lines]

    def width(columns: int) -> float:
        longest = (part.max() for part in np.array_split(lengths, columns))
        return size * sum(_LEGEND_HANDLE + _LEGEND_LETTER * letters for letters in longest)

    fitting = (k for k in range(1, len(lines) + 1) if width(k) <= figure.get_figwidth())
    columns = min(fitting, key=lambda k: math.ceil(len(lines) / k), default=1)
    add_legend(figure, lines, loc="lower center", ncols=columns, frameon=False, fontsize="small")
    return size * (0.1 + _LEGEND_ROW * math.ceil(len(lines) / columns))


class Look(NamedTuple):
    """How one curve of a plot is drawn."""

    name: str
    style: Style
    place: float  # from 0 to 1; it staggers its markers against the others'


def looks(methods: Sequence[str], names: Mapping[str, str] | None = None) -> list[Look]:
    found = _styles.styles(methods)
    return [
        Look((names or {}).get(method, method), found[method], (j + 0.5) / len(methods))
        for j, method in enumerate(methods)
    ]


def marks(x: Any, look: Look, count: int = 0) -> Any:
    """The indices of the points of a curve that get a marker, or of `count` such points."""
    count = count or (_MARKS_PER_CURVE if _scale() == 1 else _MARKS_IN_PRINT)
    spread = (np.arange(count) + look.place) / count * (len(x) - 1)
    return np.unique(spread.round().astype(int))[: len(x)]


def _scale() -> float:
    """The size of lines and markers, against that on a screen."""
    import matplotlib

    return min(1.0, matplotlib.rcParams["lines.linewidth"] / 1.5)


def curve(ax: Any, x: Any, y: Any, look: Look, **options: Any) -> None:
    style, marked, scale = look.style, marks(x, look), _scale()
    if _zigzags(y):  # it is drawn as a thick band, and each of its points lies on an edge
        before = np.minimum(marked, len(x) - 2)
        markers(ax, (x[before] + x[before + 1]) / 2, (y[before] + y[before + 1]) / 2, style)
        marked = marked[:0]
    ax.plot(
        x,
        y,
        label=_names.printable(look.name),
        color=style.colour,
        linestyle=style.dashes,
        linewidth=style.width * scale,
        marker=style.marker,
        markersize=_MARKER * scale,
        markeredgewidth=scale,
        markerfacecolor="white",
        markevery=marked.tolist(),
        zorder=2 if style.width > 2 else 3,
        **options,
    )


def _zigzags(y: Any) -> bool:
    """Whether it bends up and down by turns, as the norm of steepest descent does."""
    with np.errstate(all="ignore"):
        bends = np.sign(np.diff(y, 2))
    return len(bends) > _MARKS_PER_CURVE and (bends[1:] * bends[:-1] < 0).mean() > _ZIGZAG_SHARE


def markers(ax: Any, x: Any, y: Any, style: Style, **options: Any) -> None:
    """Markers alone. They stay out of `ax.lines`, which has one line for each legend entry."""
    is_open = style.marker in "x+"
    colours = {"c": style.colour} if is_open else {"c": "white", "edgecolors": style.colour}
    size = (_MARKER * _scale()) ** 2
    ax.scatter(x, y, size, marker=style.marker, linewidths=_scale(), zorder=4, **colours | options)


def decades(axis: Any) -> None:
    """Label a logarithmic axis at a few powers of ten. Minor ticks are slow to draw."""
    from matplotlib import ticker

    low, high = np.log10(axis.get_view_interval())
    between = (1,) if math.floor(high) > math.ceil(low) else (1, 2, 5)
    axis.set_major_locator(ticker.LogLocator(subs=between, numticks=_MOST_TICKS[axis.axis_name]))
    axis.set_major_formatter(ticker.FuncFormatter(power))
    axis.set_minor_locator(ticker.NullLocator())


def power(value: float, _: Any = None) -> str:
    """As 10⁻³ or 2×10⁴. Typesetting these as mathematics would be slow."""
    digits, exponent = f"{value:.2e}".split("e")
    factor = "" if float(digits) == 1 else f"{float(digits):g}×"
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def limit(ax: Any, steps: Any, values: Any, label: str = "limit ε/√N") -> None:
    if np.isfinite(values).any():
        ax.plot(steps, values, color="#999999", linestyle=(0, (8, 3)), lw=_scale(), label=label)


def finish(ax: Any, x: str, y: str, *, legend: bool) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(color="#E8E8E8")
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        add_legend(ax, ax.get_lines(), fontsize="small")


def add_legend(owner: Any, lines: Sequence[Any], **options: Any) -> None:
    # Matplotlib would hide a label that starts with _, and typeset one that has two $.
    box = owner.legend(lines, ["."] * len(lines), handlelength=3.5, **options)
    for text, line in zip(box.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)


def title(ax: Any, text: str) -> None:
    size = ax.xaxis.label.get_fontsize()
    ax.set_title(_names.printable(text), y=1, parse_math=False, fontsize=size)


def require_savable(path: Path) -> None:
    """Refuse a plot's file name before the work that fills it."""
    _names.require_known("plot format", path.suffix.lower(), (".png", ".svg", ".pdf", ".jpg"))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} for the plot; make it.")


def save_runs(
    path: Path, heading: str, results: Sequence[SimulationResult], noise_norm: float, samples: int
) -> None:
    """Plot single runs against the limit for one sample's noise of norm `noise_norm`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(_NARROW, 4.9), layout="constrained")
    ax = figure.subplots()
    for result, look in zip(results, looks([result.method for result in results]), strict=True):
        norms = np.where(result.grad_norms > 0, result.grad_norms, np.nan)
        curve(ax, np.arange(len(norms)), norms, look)
    steps = np.arange(1, max(result.nit for result in results) + 1)
    if noise_norm > 0:
        limit(ax, steps, noise_norm / np.sqrt(samples * steps))
    if any(result.grad_norms[0] > 0 for result in results):
        ax.set_yscale("log")
    title(ax, heading)
    finish(ax, "step", "‖true gradient‖", legend=True)
    figure.savefig(path, dpi=120)
