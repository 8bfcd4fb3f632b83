"""Plots of a study. Each takes matplotlib axes, or makes them, and returns them."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from noisyqn.report import _drawing
from noisyqn.study import _analysis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECADES_SHOWN = 22  # a norm of exactly zero would otherwise flatten every other curve


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def plot_convergence(data: xr.Dataset, ax: "Axes | None" = None, *, legend: bool = True) -> "Axes":
    """Mean log₁₀‖g‖ by step for one noise, with the 10–90% band and the limit ε/√N."""
    curves, ax = _analysis.convergence(data), _axes(ax)
    steps, methods = curves.step.values, curves.method.values
    for j, method in enumerate(methods):
        mean, low, high = (curves[name].values[j] for name in ("mean", "low", "high"))
        line = _drawing.curve(ax, steps, mean, method, (j + 0.5) / len(methods))
        ax.fill_between(steps, low, high, color=line.get_color(), alpha=0.09, linewidth=0)
    _drawing.limit(ax, steps, curves.limit.values)
    top = float(curves.high.fillna(-300).max())
    if ax.get_ylim()[0] < top - _DECADES_SHOWN:
        ax.set_ylim(top - _DECADES_SHOWN, top + 1)
    _drawing.finish(ax, "step", "mean log₁₀ ‖gradient‖", legend=legend)
    return ax


def plot_profile(cost: xr.DataArray, ax: "Axes | None" = None, *, legend: bool = True) -> "Axes":
    """The Dolan–Moré profile of `steps_to(data, tol)` or `least_norm(data)`."""
    shares, ax = _analysis.profile(cost, np.geomspace(1, 20, 600)), _axes(ax)
    ratios, methods = shares.ratio.values, shares.method.values
    for j, method in enumerate(methods):
        place = (j + 0.5) / len(methods)
        _drawing.curve(ax, ratios, shares.values[j], method, place, drawstyle="steps-post")
    ax.set(xscale="log", xlim=(0.97, 20), ylim=(-0.03, 1.03))
    ticks = (1, 1.5, 2, 3, 5, 10, 20)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.minorticks_off()
    _drawing.finish(ax, "ratio to the best method", "share of runs", legend=legend)
    return ax
