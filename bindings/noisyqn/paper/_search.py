"""Whether the paper's ranking survives a line search that has only noisy gradients."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr

from noisyqn.paper import _claims
from noisyqn.paper._paper import CHANCE, CLASSICAL, WITH_SECANT
from noisyqn.report import _ratios, _styles
from noisyqn.report._drawing import Grid
from noisyqn.report._page import Page
from noisyqn.report._ratios import Size
from noisyqn.study._analysis import Comparison

BASE = "ml-bfgs"
METHODS = CLASSICAL + CHANCE
_SECANT = dict(zip(METHODS, WITH_SECANT, strict=True))
_MEASURES = {"least": "least ‖g‖", "gap": "last q − q*"}
_RANGE = {"least": (0.3, 30.0), "gap": (0.03, 100.0)}  # of the figure; steepest descent is beyond


class Searches:
    """Each method with both line searches, on the same problems and seeds."""

    def __init__(self, data: xr.Dataset) -> None:
        self.groups = list(_claims.groups(data).values())
        self.measures = [name for name in _MEASURES if name != "gap" or "gap" in data]

    def ratios(self, firsts: Sequence[str], second: str, what: str) -> list[Comparison]:
        return [group.ratio(first, second, what) for group in self.groups for first in firsts]

    def span(self, firsts: Sequence[str], second: str, what: str) -> str:
        return _ratios.span([ratio.mean for ratio in self.ratios(firsts, second, what)])

    def orders(self) -> list[tuple[Size, Size]]:
        """How each pair of methods compares in each setting: with the exact search, and without."""
        return [
            (_ratios.size(group.ratio(a, b)), _ratios.size(group.ratio(_SECANT[a], _SECANT[b])))
            for group in self.groups
            for a, b in itertools.combinations(METHODS, 2)
        ]


def finding(searches: Searches) -> str:
    clear, orders = (Size.LOWER, Size.HIGHER), searches.orders()
    ranked = [(exact, secant) for exact, secant in orders if exact in clear]
    kept = sum(exact is secant for exact, secant in ranked)
    turned = sum(secant in clear and exact is not secant for exact, secant in ranked)
    verdict = "survives" if kept == len(ranked) else "survives only in part"
    base, chance = _SECANT[BASE], [_SECANT[method] for method in CHANCE]
    return (
        "With step lengths from noisy gradients alone, the ranking by least norm "
        f"{verdict if 2 * kept > len(ranked) else 'does not survive'} (clear differences between "
        f"two methods: {len(ranked)}, still clear: {kept}, reversed: {turned}). The least norm of "
        f"ml-bfgs is then {searches.span([base], _SECANT['bfgs'], 'least')} times that of BFGS. "
        f"That of the chance-constrained methods is {searches.span(chance, base, 'least')} times "
        f"that of ml-bfgs, and their last norm {searches.span(chance, base, 'final')} times."
    )


def _log_ratios(group: _claims.Group, what: str) -> list[list[float]]:
    """For each method, with the exact search and with the secant search."""
    return [[group.ratio(name, BASE, what).mean for name in pair] for pair in _SECANT.items()]


def _plot(logs: list[list[float]], what: str, named: bool, ax: Any, *, legend: bool) -> None:
    """For each method, a line from the exact search to the secant search."""
    low, high = _RANGE[what]
    for y, (method, pair) in enumerate(zip(METHODS, logs, strict=True)):
        colour = _styles.style(method).colour
        xs = [min(max(10**log, low), high) for log in pair]
        ax.hlines(y, *xs, colour, linewidth=1)
        for x, face in zip(xs, ("white", colour), strict=True):
            marker = "<" if x == low else ">" if x == high else "o"
            ax.scatter(x, y, 36, face, marker=marker, edgecolors=colour, zorder=3)
        place = {"xycoords": ax.get_yaxis_transform(), "va": "center", "fontsize": "small"}
        ax.annotate(_ratios.number(pair[1]), (1.02, y), **place)
    ax.set(xscale="log", xlim=(low / 1.3, high * 1.3), ylim=(len(METHODS) - 0.5, -0.5))
    ax.set_xlabel(f"{_MEASURES[what]} over that of exact {BASE}")
    ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    ax.set_yticks(range(len(METHODS)), METHODS if named else [""] * len(METHODS), fontsize="small")
    ax.grid(color="#E8E8E8")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def section(page: Page, searches: Searches) -> None:
    groups = searches.groups
    page.heading("Without the true gradient")
    page.paragraph(
        "The paper's line search is exact, which takes the true gradient, and no user has that. "
        "Here the same methods take the secant step instead. It uses the slope of the noisy "
        "gradient, and a curvature measured from two more samples along the direction. That raises "
        f"the least norm of {BASE} {searches.span([_SECANT[BASE]], BASE, 'least')} times."
    )
    page.paragraph(finding(searches))
    page.figure(
        "line-search",
        "Each method with the exact line search (open) and with the secant step (filled, and the "
        f"number), as a multiple of {BASE} with the exact search, on "
        f"{groups[0].data.sizes['seed']} seeds. Lower is better, and an arrowhead marks a value "
        "off the scale. The upper row has the paper's measure, the least gradient norm.",
        [
            (group.name, partial(_plot, _log_ratios(group, what), what, group is groups[0]))
            for what in searches.measures
            for group in groups
        ],
        Grid(3, height=1.7, left=0.8, between=0.85, right=0.7),
    )
