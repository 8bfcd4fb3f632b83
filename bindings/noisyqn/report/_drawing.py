"""One style for each method, and text that stays text, for every plot."""

import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from noisyqn._support import _names
from noisyqn.simulation._result import SimulationResult

# Okabe and Ito's colours. Curves that coincide differ in width, dashes and markers too.
_STYLES = {
    "sd": ("#666666", "-", "x", 1.3),
    "cg": ("#E69F00", "-", "v", 1.3),
    "cg-fr": ("#E69F00", ":", "^", 1.3),
    "bfgs": ("#009E73", "-", "s", 1.3),
    "l-bfgs": ("#009E73", "--", "P", 1.3),
    "ml-bfgs": ("#56B4E9", "-", "o", 3.2),
    "ds-qn": ("#CC79A7", "-.", "p", 1.3),
    "ccqn": ("#D55E00", "--", "D", 1.3),
    "ccqn:beta=0.05": ("#CC79A7", ":", "d", 1.5),
    "lm-ccqn": ("#0072B2", "-.", "^", 1.3),
    "lm-ccqn:beta=0.05": ("#000000", ":", "<", 1.1),
    "minimize": ("#000000", "-", "*", 1.6),
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")
_MARKERS = "hXH>8+1"
_MARKS_PER_CURVE = 5


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Any, list[Any]]:
    """A figure that needs no screen, and its panels."""
    from matplotlib.figure import Figure

    size = (max(7.5, 5.2 * columns), 0.9 + (4.0 if rows * columns == 1 else 3.3) * rows)
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def curve(ax: Any, x: Any, y: Any, method: str, place: float, **options: Any) -> Any:
    """Draw a method's curve. `place`, from 0 to 1, staggers its markers against the others'."""
    code = zlib.crc32(method.encode())
    other = _COLOURS[code % 6], (0, (5, 1.5, 1, 1.5, 1, 1.5)), _MARKERS[code % 7], 1.3
    colour, dashes, marker, width = _STYLES.get(method, other)
    marks = (np.arange(_MARKS_PER_CURVE) + place) / _MARKS_PER_CURVE * (len(x) - 1)
    (line,) = ax.plot(
        x,
        y,
        label=_names.printable(method),
        color=colour,
        linestyle=dashes,
        linewidth=width,
        marker=marker,
        markersize=5.5,
        markerfacecolor="white",
        markevery=sorted(set(marks.round().astype(int).tolist())),
        zorder=2 if width > 2 else 3,
        **options,
    )
    return line


def limit(ax: Any, steps: Any, values: Any) -> None:
    if np.isfinite(values).any():
        ax.plot(steps, values, color="#999999", linestyle=(0, (8, 3)), lw=1, label="limit ε/√N")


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
    ax.set_title(_names.printable(text), parse_math=False, fontsize="medium")


def require_savable(path: Path) -> None:
    """Refuse a plot's file name before the work that fills it."""
    _names.require_known("plot format", path.suffix.lower(), (".png", ".svg", ".pdf", ".jpg"))
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} for the plot; make it.")


def save_runs(
    path: Path, heading: str, results: Sequence[SimulationResult], noise_norm: float, samples: int
) -> None:
    """Plot single runs against the limit for one sample's noise of norm `noise_norm`."""
    figure, (ax,) = new_figure()
    for i, result in enumerate(results):
        norms = np.where(result.grad_norms > 0, result.grad_norms, np.nan)
        curve(ax, np.arange(len(norms)), norms, result.method, (i + 0.5) / len(results))
    steps = np.arange(1, max(result.nit for result in results) + 1)
    if noise_norm > 0:
        limit(ax, steps, noise_norm / np.sqrt(samples * steps))
    if any(result.grad_norms[0] > 0 for result in results):
        ax.set_yscale("log")
    title(ax, heading)
    finish(ax, "step", "‖true gradient‖", legend=True)
    figure.savefig(path, dpi=120)
