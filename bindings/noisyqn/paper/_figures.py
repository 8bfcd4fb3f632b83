"""The figures of the paper's report. Those numbered 1 to 5 are the paper's own."""

from functools import partial

import xarray as xr

from noisyqn.paper import _map, _paper
from noisyqn.paper._claims import Group
from noisyqn.report import _ratios
from noisyqn.report._drawing import Grid
from noisyqn.report._figures import PROFILES
from noisyqn.report._page import Page, Panel
from noisyqn.report._plots import plot_convergence, plot_profile
from noisyqn.study import _analysis

CONVERGENCE = (
    "The norm of the true gradient at each step, as a mean of its logarithm; bands hold 80% of the "
    "runs. A method that sees only N noisy gradients, each with an error of norm ε, cannot expect "
    "to end much below the dashed limit ε/√N."
)

_BASE = "ml-bfgs"
_APPENDIX_PANELS = 6
_INTERVALS = f"{_ratios.CONFIDENCE:.0%} confidence intervals"
_BAND = f"the grey band is ±{_ratios.TOLERANCE:.0%}"


def curves(group: Group) -> Panel:
    return group.name, partial(plot_convergence, group.data)


def each_problem(data: xr.Dataset) -> list[Panel]:
    return [(name, partial(plot_convergence, data.sel(problem=name))) for name in data.problem.data]


def _steps(group: Group, tol: float) -> Panel:
    return f"{group.name}: steps to {_ratios.plain(tol)}", partial(plot_profile, group.cost(tol))


def _least(group: Group) -> Panel:
    return f"{group.name}: least norm", partial(plot_profile, group.cost("least"))


def overview(page: Page, parts: dict[str, Group]) -> None:
    def panel(group: Group) -> Panel:
        rows = {name: group.ratio(name, _BASE) for name in _paper.METHODS if name != _BASE}
        return group.name, partial(_ratios.plot_dots, rows, f"least norm over that of {_BASE}")

    page.figure(
        "0-findings",
        f"The least gradient norm that each method reaches, as a multiple of that of {_BASE}; "
        f"lower is better. Bars are {_INTERVALS}, most of them narrower than their dot; {_BAND}; "
        "an arrowhead marks a value off the scale.",
        [panel(group) for group in parts.values()],
        Grid(3, height=2.0, left=1.45, between=0.85, right=0.7),
    )


def of_the_paper(page: Page, parts: dict[str, Group]) -> None:
    random, cutest = (parts["low"], parts["high"]), parts["cutest"]
    page.heading("The paper's figures")
    page.figure("1-random-convergence", f"Figure 1. {CONVERGENCE}", list(map(curves, random)))
    page.paragraph(f"The next four are performance profiles. {PROFILES}")
    page.figure(
        "2-random-steps",
        "Figure 2. Random problems: the steps to ten times the noise level, and to that level.",
        [
            _steps(group, factor * level)
            for factor in (10, 1)
            for group, level in zip(random, _paper.LEVELS, strict=True)
        ],
    )
    caption = "Figure 3. Random problems: the least norm reached."
    page.figure("3-random-least-norm", caption, list(map(_least, random)))
    caption = "Figure 4. CUTEst problems: the steps to four tolerances."
    page.figure("4-cutest-steps", caption, [_steps(cutest, tol) for tol in (1, 0.1, 0.01, 0.001)])
    caption = "Figure 5. CUTEst problems: the least norm reached."
    page.figure("5-cutest-least-norm", caption, [_least(cutest)], Grid(height=3.6))


def differences(page: Page, parts: dict[str, Group]) -> None:
    page.heading("CCQN beside ml-bfgs")
    page.paragraph(
        f"The curves of {_BASE} and the four chance-constrained methods hide each other above, so "
        f"here each is divided by that of {_BASE}. Below 1, the method is ahead."
    )
    methods = _paper.CHANCE + _paper.WITH_BETA
    page.figure(
        "ratios-by-step",
        f"The ratio of the norms, averaged over {_ratios.BLOCK} steps at a time. Coloured bands "
        f"are {_INTERVALS}, and {_BAND}.",
        [
            (group.name, partial(_ratios.plot_by_step, group.data, methods, _BASE))
            for group in parts.values()
        ],
        Grid(3, left=0.8, between=0.85),
    )
    logs = parts["cutest"].logs("least")

    def panel(method: str) -> Panel:
        paired = logs.sel({"method": method}) - logs.sel({"method": _BASE})
        rows = {
            name: _analysis.interval(paired.sel(problem=name), _ratios.CONFIDENCE)
            for name in logs.problem.values
        }
        label = f"least norm over that of {_BASE}"
        return method, partial(_ratios.plot_dots, rows, label, method=method)

    page.figure(
        "ratios-by-problem",
        f"The ratio of the least norms on each CUTEst problem, with {_INTERVALS}; {_BAND}.",
        [panel(method) for method in _paper.CHANCE],
        Grid(height=0.3 + 0.19 * logs.sizes["problem"], left=1.45, between=0.85, right=0.7),
    )


def of_the_map(page: Page, gains: _map.Map, method: str) -> None:
    def panel(measure: str, kind: str) -> Panel:
        ratios = gains.ratios[method, measure]
        cells = {(s.std, s.samples): ratio for s, ratio in ratios.items() if s.kind == kind}
        plot = partial(_ratios.plot_grid, cells, "std of the noise", "samples a step")
        return f"{measure}, {kind} noise", plot

    page.figure(
        f"map-{method}",
        f"{method} as a multiple of {_map.BASE} after {_map.STEPS} steps, with {_INTERVALS}. Blue "
        f"cells are lower (better), orange ones higher, grey ones within {_ratios.TOLERANCE:.0%}, "
        "and white ones undecided.",
        [panel(measure, kind) for measure in (_map.NORM, _map.GAP) for kind in _map.SIZES],
        Grid(len(_map.SIZES), height=1.9, left=0.5, between=0.55, right=0.05),
    )


def of_minimize(page: Page, parts: dict[str, Group]) -> None:
    page.heading("Beside them: minimize")
    page.paragraph(
        "The default method of noisyqn.minimize is not in the paper. It gets the same number of "
        "samples, but neither H nor the true gradient, which the others use for every step length."
    )
    page.figure(
        "6-minimize",
        f"Convergence, and profiles of the least norm, on {parts['low'].data.sizes['seed']} seeds.",
        [
            *map(curves, (parts["low"], parts["high"])),
            *map(_least, (parts["high"], parts["cutest"])),
        ],
    )


def appendix(page: Page, data: xr.Dataset) -> None:
    page.heading("Each CUTEst problem")
    page.paragraph(
        "Each is the quadratic model at the problem's starting point. "
        "Where the curve of sd looks thick, its norm alternates from step to step. A method can "
        "pass the limit ε/√N here because the exact line search sees the true gradient."
    )
    panels = each_problem(data)
    for number, first in enumerate(range(0, len(panels), _APPENDIX_PANELS), 1):
        caption = f"Figure A{number}. As Figure 1, for single problems."
        page.figure(f"appendix-{number}", caption, panels[first : first + _APPENDIX_PANELS])
