"""Ratios between methods: their size, their text and their plots.

A ratio is held as a `Comparison` of base-10 logarithms, so its mean is a geometric mean.
"""

import enum
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from noisyqn.report import _drawing, _styles
from noisyqn.study import _analysis
from noisyqn.study._analysis import Comparison

CONFIDENCE = 0.99  # because a report makes many comparisons
TOLERANCE = 0.05  # a smaller relative difference is of no practical interest
MARGIN = math.log10(1 + TOLERANCE)
BLOCK = 10  # steps that are averaged in a plot of ratios, which single steps would blur

_GREY = "#E4E4E4"
_WIDEST = math.log10(8)  # a dot plot shows ratios from 1/8 to 8
_DARKEST = math.log10(3)  # a grid's colours deepen up to this ratio


class Size(enum.Enum):
    LOWER = "lower"
    HIGHER = "higher"
    NEGLIGIBLE = "negligible"
    UNDECIDED = "undecided"


def size(ratio: Comparison) -> Size:
    """Negligible if the whole interval is within the tolerance of 1; else its side of 1, if any."""
    if ratio.low > -MARGIN and ratio.high < MARGIN:
        return Size.NEGLIGIBLE
    return Size.LOWER if ratio.high < 0 else Size.HIGHER if ratio.low > 0 else Size.UNDECIDED


def number(log: float, *, like: float | None = None) -> str:
    """10 to this power, with the digits that matter for a ratio of 10 to the power `like`."""
    like = log if like is None else like
    if not abs(log) < 300:
        return "unknown" if math.isnan(log) else "∞" if log > 0 else "0"
    if abs(like) < 1 and abs(log) < 1:
        return f"{10**log:.{3 if abs(like) < MARGIN / 2 else 2}f}"
    rounded = float(f"{10**log:.2g}")
    return f"{rounded:,.0f}" if 10 <= rounded < 1e6 else plain(rounded)


def plain(value: float) -> str:
    """As 0.01, 1e-6 or 5.2e8."""
    return re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")


def ends(ratio: Comparison) -> tuple[str, str]:
    return number(ratio.low, like=ratio.mean), number(ratio.high, like=ratio.mean)


def text(ratio: Comparison) -> str:
    """As "0.85 (0.84 to 0.86)"."""
    interval = " to ".join(ends(ratio)) if ratio.seeds > 1 else "too few seeds for an interval"
    return f"{number(ratio.mean)} ({interval})"


def span(logs: Sequence[float]) -> str:
    """The range of several ratios, as "0.85 to 1.10"."""
    return " to ".join(dict.fromkeys([number(min(logs)), number(max(logs))]))


def _label_as_ratios(axis: Any, logs: Sequence[float]) -> None:
    """Put round ratios along an axis that holds logarithms from `logs[0]` to `logs[1]`."""
    from matplotlib.ticker import MaxNLocator

    low, high = logs
    if high - low > 0.7:
        ticks = 2.0 ** np.arange(math.ceil(low / math.log10(2)), high / math.log10(2))
    else:
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(10**low, 10**high))
        ticks = ticks[(10**low <= ticks) & (ticks <= 10**high)]
    axis.set_ticks(np.log10(ticks), [f"{tick:.3g}" for tick in ticks])


def plot_dots(
    rows: Mapping[str, Comparison], label: str, ax: Any, *, legend: bool, method: str = ""
) -> None:
    """A dot and an interval for each row, in the colour of `method`, or else of the row's name."""
    for y, (name, ratio) in enumerate(rows.items()):
        colour, x = _styles.style(method or name).colour, np.clip(ratio.mean, -_WIDEST, _WIDEST)
        ax.hlines(y, *np.clip([ratio.low, ratio.high], -_WIDEST, _WIDEST), colour, linewidth=2)
        marker = "o" if abs(ratio.mean) <= _WIDEST else "<>"[ratio.mean > 0]
        ax.scatter(x, y, 30, colour, marker=marker, zorder=3)
        place = {"xycoords": ax.get_yaxis_transform(), "va": "center", "fontsize": "small"}
        ax.annotate(number(ratio.mean), (1.02, y), **place)
    ax.axvspan(-MARGIN, MARGIN, color=_GREY, zorder=0)
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))
    first = ax is ax.figure.axes[0]  # the panels beside it have the same rows
    ax.set_yticks(range(len(rows)), rows if first else [""] * len(rows), fontsize="small")
    ax.grid(color="#E8E8E8", axis="y")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    _label_as_ratios(ax.xaxis, ax.get_xlim())


def plot_by_step(
    data: xr.Dataset, methods: Sequence[str], base: str, ax: Any, *, legend: bool
) -> None:
    """Each method's gradient norm over that of `base` at the same step, with its interval."""
    norms = data.grad_norm.sel({"method": [base, *methods]})
    blocks = _analysis.log10(norms).mean("problem").coarsen(step=BLOCK, boundary="trim").mean()
    logs, steps = blocks.transpose("method", "seed", "step").values, blocks.step.values
    ax.axhspan(-MARGIN, MARGIN, color=_GREY, zorder=0)
    looks = _drawing.looks([base, *methods])
    _drawing.curve(ax, steps, np.zeros(len(steps)), looks[0])
    for j, look in enumerate(looks[1:], 1):
        mean, low, high = _analysis.student(logs[j] - logs[0], CONFIDENCE)
        _drawing.curve(ax, steps, mean, look)
        ax.fill_between(steps, low, high, color=look.style.colour, alpha=0.12, linewidth=0)
    _label_as_ratios(ax.yaxis, ax.get_ylim())
    _drawing.finish(ax, "step", f"‖gradient‖ over that of {base}", legend=legend)


def plot_grid(
    cells: Mapping[tuple[Any, Any], Comparison], x: str, y: str, ax: Any, *, legend: bool
) -> None:
    """A table of ratios by (x, y): blue if lower, orange if higher, grey if negligible."""
    from matplotlib.colors import to_rgb

    columns, rows = (sorted({place[axis] for place in cells}) for axis in range(2))
    image = np.ones((len(rows), len(columns), 3))
    colours = {Size.LOWER: "#56B4E9", Size.HIGHER: "#EE9455"}
    for (across, up), ratio in cells.items():
        i, j, kind = rows.index(up), columns.index(across), size(ratio)
        if kind in colours:
            depth = 0.35 + 0.65 * min(1, abs(ratio.mean) / _DARKEST)
            image[i, j] += depth * (np.array(to_rgb(colours[kind])) - 1)
        elif kind is Size.NEGLIGIBLE:
            image[i, j] = to_rgb(_GREY)
        ax.text(j, i + 0.06, _short(ratio.mean), fontsize=9.5, ha="center")
        ax.text(j, i - 0.26, f"{_short(ratio.low)}–{_short(ratio.high)}", fontsize=6.8, ha="center")
    ax.pcolormesh(range(len(columns)), range(len(rows)), image, edgecolors="white", linewidth=1.5)
    ax.set_xticks(range(len(columns)), [f"{value:g}" for value in columns])
    ax.set_yticks(range(len(rows)), [f"{value:g}" for value in rows])
    ax.set(xlabel=x, ylabel=y)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)


def _short(log: float) -> str:
    """A ratio in at most four characters."""
    if 3 <= log < 300:
        return re.sub(r"\+0*", "", f"{10**log:.0e}")
    return number(log, like=max(abs(log), MARGIN))
