"""Plots of a study. Each takes matplotlib axes, or makes them, and returns them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from noisyqn._support import _checks, _names
from noisyqn.report import _drawing, _medians
from noisyqn.report._drawing import Look
from noisyqn.study import _analysis, _curves, _display, _scores, _select

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Names = Mapping[str, str] | None

_DECADES_SHOWN, _DECADES_ABOVE = 22, 6  # in all, and above the start
_AXES = {
    "step": "step",
    "evaluations": "evaluations",
    "iterations": "iterations",
    "seconds": "processor time (s)",
}


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _looks(methods: xr.DataArray, names: Names) -> list[Look]:
    """Names for what is not drawn are passed over, so one mapping serves every selection."""
    labels, given = list(map(str, methods.values)), {}
    _display.require_texts(names := {} if names is None else names)
    for key, name in names.items():
        # A key that is a label comes before one that only finds it.
        found = None if key in labels else _select.find("method", key, labels)
        given[key if found is None or found in names else found] = name
    return _drawing.looks(labels, _display.method_names(labels, given, built_in=False))


def plot_convergence(
    data: xr.Dataset,
    ax: "Axes | None" = None,
    *,
    legend: bool = True,
    measure: str = "grad_norm",
    average: str = "mean",
    against: str | None = None,
    names: Names = None,
) -> "Axes":
    """The curves of `convergence` for one noise, with their bands and the limit.

    `average="mean"` draws the mean logarithm with the 10–90% band, and "median" the median with
    its confidence band. A band that would hide the other curves becomes a few bars.

    `against` is "step", "evaluations", "iterations" or "seconds". By default it is the step for
    "grad_norm", and the evaluations for "gap". `names` maps labels to the names in the legend.
    """
    is_gap = measure == "gap"
    against = ("evaluations" if is_gap else "step") if against is None else against
    _names.require_known("axis", against, _AXES)
    dim = against if against in _curves.CLOCKS else "step"
    curves = _curves.convergence(data, measure=measure, average=average, against=dim)
    looks, ax = _looks(curves.method, names), _axes(ax)
    starts = np.sort(curves[average].values[:, 0])
    if against != "step":
        points = _medians.POINTS if average == "median" else _curves.POINTS
        curves = curves.isel({dim: _spread_logarithmically(curves[dim].values, points)})
        ax.set_xscale("log")
    xs = np.broadcast_to(curves[against].values, curves[average].shape)
    if average == "median":
        _medians.draw(ax, curves, xs, looks, starts[0])
    else:
        _draw_means(ax, curves, xs, looks)
    if "limit" in curves:
        x = curves.step.values * (1 if against == "step" else data.samples.values.flat[0])
        y = 10**curves.limit.values if average == "median" else curves.limit.values
        _drawing.limit(ax, x, y, "limit tr(H⁻¹Σ)/2N" if is_gap else "limit ε/√N")
    if average == "median":
        if against != "step":
            _drawing.decades(ax.xaxis)
        y_name = "f − f*" if is_gap else "‖gradient‖"
    else:
        y_name = f"mean log₁₀ {'(f − f*)' if is_gap else '‖gradient‖'}"
        _keep_readable(ax, curves)
    _drawing.finish(ax, _AXES[against], y_name, legend=legend)
    return ax


def _draw_means(ax: "Axes", curves: xr.Dataset, xs: Any, looks: list[Look]) -> None:
    for j, (x, look) in enumerate(zip(xs, looks, strict=True)):
        mean, low, high = (curves[name].values[j] for name in ("mean", "low", "high"))
        _drawing.curve(ax, x, mean, look)
        ax.fill_between(x, low, high, color=look.style.colour, alpha=0.09, linewidth=0)


def _spread_logarithmically(values: Any, points: int = _curves.POINTS) -> Any:
    """Indices of positive values, evenly apart on a logarithmic axis; some may repeat."""
    if not (positive := values[values > 0]).size:
        return np.arange(len(values))
    wanted = np.geomspace(positive[0], positive[-1], points)
    return np.searchsorted(values, wanted).clip(max=len(values) - 1)


def _keep_readable(ax: "Axes", curves: xr.Dataset) -> None:
    """A run that diverges, or a value of exactly zero, would flatten every other curve."""
    highs = curves.high.values
    if np.isnan(highs[:, 0]).all():
        return
    bottom, top = ax.get_ylim()
    ceiling = min(np.nanmax(highs), np.nanmin(highs[:, 0]) + _DECADES_ABOVE)
    if ceiling < np.nanmax(highs) or bottom < ceiling - _DECADES_SHOWN:
        limits = curves.limit.values if "limit" in curves else []
        lowest = np.nanmin([np.nanmin(curves.low.values), *limits])
        ax.set_ylim(max(lowest - 0.5, ceiling - _DECADES_SHOWN), min(top, ceiling + 1))


def plot_data_profile(
    data: xr.Dataset,
    tol: float,
    ax: "Axes | None" = None,
    *,
    legend: bool = True,
    measure: str = "gap",
    per_dimension: bool = False,
    names: Names = None,
) -> "Axes":
    """The `data_profile`: the share of runs whose measure has fallen to `tol` times its first."""
    shares = _scores.data_profile(data, tol, measure=measure, per_dimension=per_dimension)
    shares = shares.isel(evaluations=_spread_logarithmically(shares.evaluations.values))
    ax = _axes(ax)
    _staircases(ax, shares.evaluations.values, shares, names)
    _drawing.decades(ax.xaxis)
    x_name = "evaluations / (n + 1)" if per_dimension else "evaluations"
    _drawing.finish(ax, x_name, "share of runs solved", legend=legend)
    return ax


def _staircases(ax: "Axes", x: Any, shares: xr.DataArray, names: Names) -> None:
    for y, look in zip(shares.values, _looks(shares.method, names), strict=True):
        _drawing.curve(ax, x, y, look, drawstyle="steps-post")
    ax.set(xscale="log", ylim=(-0.03, 1.03))


def plot_profile(
    cost: xr.DataArray,
    ax: "Axes | None" = None,
    *,
    legend: bool = True,
    max_ratio: float = 20,
    names: Names = None,
) -> "Axes":
    """The Dolan–Moré profile of a cost, such as `evaluations_to(data, tol)`, up to `max_ratio`."""
    if not 1 < (max_ratio := _checks.real("max_ratio", max_ratio)) < np.inf:
        raise ValueError(f"max_ratio must be above 1 and finite, got {max_ratio}; try 20.")
    shares, ax = _analysis.profile(cost, np.geomspace(1, max_ratio, 600)), _axes(ax)
    _staircases(ax, shares.ratio.values, shares, names)
    ax.set_xlim(max_ratio**-0.01, max_ratio)
    _drawing.decades(ax.xaxis)
    if max_ratio < 1000:
        round_ones = [1, 1.5, 2, 3, 5, 10, 20] if max_ratio < 30 else [1, 3, 10, 30, 100, 300]
        ticks = [tick for tick in round_ones if tick <= max_ratio]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    _drawing.finish(ax, "ratio to the best method", "share of runs", legend=legend)
    return ax
