"""Median curves with their confidence bands, on axes that no wild run can spoil."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support._checks import Array
from noisyqn.report import _drawing
from noisyqn.report._drawing import Look

# In decades:
_ABOVE = 1.5  # shown above the start
_BELOW = 7  # shown below the end of a typical method
_MOST = 22  # shown in all
_RANGE = 270  # on either side of 1, within which the others are safe from overflow

POINTS = 150  # of a curve over a logarithmic axis; more would blot a noisy one

_WIDEST_BAND = 0.25  # the share of a panel that one band may cover
_BARS = 6  # in place of a wider one
_INK = 0.8  # of opacity, shared among the bands


def view(curves: xr.Dataset, start: float) -> tuple[float, float]:
    """The logarithms at the bottom and the top. They come from the medians, not from the bands."""
    medians = curves["median"].values
    medians = np.where(np.abs(medians) < _RANGE, medians, np.nan)
    medians = medians[~np.isnan(medians).all(axis=1)]
    if not medians.size:
        return (start - 1, start + 1) if abs(start) < _RANGE else (-1.0, 1.0)
    start = start if abs(start) < _RANGE else np.nanmin(medians)
    top, lowest = np.clip(np.nanmax(medians), start, start + _ABOVE), np.nanmin(medians, axis=1)
    limit = curves.limit.values[-1] if "limit" in curves else np.nan
    floor = max(np.fmin(np.median(lowest), top) - _BELOW, top - _MOST)
    bottom = min(max(np.fmin(lowest.min(), limit), floor), top - 1)
    margin = 0.06 * (top - bottom)
    return float(bottom - margin), float(top + margin)


def draw(ax: Any, curves: xr.Dataset, xs: Array, looks: Sequence[Look], start: float) -> None:
    """`xs` is by method and point, and `start` is the logarithm of the value at x0."""
    from matplotlib.collections import PolyCollection

    outlines, colours = [], []
    bottom, top = view(curves, start)
    ax.set_yscale("log")
    ax.set_ylim(10**bottom, 10**top)
    parts = np.array([curves[name].values for name in ("median", "low", "high")])
    for j, (x, look) in enumerate(zip(xs, looks, strict=True)):
        known = ~np.isnan(parts[0, j])
        x, logs = x[known], parts[:, j, known]
        # Far beyond the axes, a value would overflow on its way to the page.
        median, low, high = 10 ** logs.clip(bottom - _MOST, top + _MOST)
        _drawing.curve(ax, x, median, look)
        if not known.any():
            continue
        shown, marks, colour = logs.clip(bottom, top), _drawing.marks(x, look), look.style.colour
        if (outside := marks[shown[0, marks] != logs[0, marks]]).size:
            _drawing.markers(ax, x[outside], 10 ** shown[0, outside], look.style, clip_on=False)
        if (shown[2] - shown[1]).mean() > _WIDEST_BAND * (top - bottom):
            at = _drawing.marks(x, look, _BARS)
            ax.vlines(x[at], low[at], high[at], colour, linewidth=0.5, alpha=0.7, zorder=1.8)
        else:
            outlines.append(np.array([[*x, *x[::-1]], [*low, *high[::-1]]]).T)
            colours.append(colour)
    opacity = min(0.2, _INK / len(looks) + 0.05)
    bands = PolyCollection(outlines, facecolors=colours, alpha=opacity, linewidths=0, zorder=1.6)
    ax.add_collection(bands, autolim=False)  # one artist is much quicker than one for each
    _drawing.decades(ax.yaxis)
