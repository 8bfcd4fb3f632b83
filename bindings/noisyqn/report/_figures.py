"""The figures of a study's report, each at the size at which a journal would print it."""

from functools import partial

import xarray as xr

from noisyqn.report._drawing import Grid, power
from noisyqn.report._page import Page, Panel
from noisyqn.report._plots import plot_convergence, plot_data_profile, plot_profile
from noisyqn.report._section import Section
from noisyqn.study import _analysis, _scores

PROFILES = (
    "A curve gives the share of runs in which a method's cost is within a given ratio of the best "
    "method's, so higher is better."
)
_CURVES = (
    "as medians over the seeds. A run that has failed counts as infinite. {intervals} One that is "
    "too wide for a band is drawn as bars, and a marker on the edge of a panel is off its scale. "
    "The grey dashes are the statistical limit for N noisy gradients, where it is known."
)
_TOLERANCES = (1e-1, 1e-3, 1e-5)
_PANELS = 12  # fill a page
_MOST_PROBLEMS, _FEW_PROBLEMS = 60, 6  # of a large study, in the main view and in the others
_WIDEST_RATIO = 1e6


def _add(page: Page, section: Section, name: str, caption: str, panels: list[Panel]) -> None:
    columns = 2 if len(panels) in (2, 4) else 3
    grid = Grid(columns, 1.25 if len(panels) > 6 else 1.9, 0.55, 0.42, 0.12, for_print=True)
    page.figure(f"{section.prefix}-{name}", " ".join([caption, *section.notes()]), panels, grid)


def curves(page: Page, section: Section) -> None:
    """The measure that ranks the methods on every problem, and other views of the first few."""
    page.subheading(f"The {section.noun} on each problem")
    if section.measure == "gap":
        _curves(page, section, "gap", "The gap f − f* against the calls of the oracle", "gap")
    if "seconds" in section.data:
        timed = section.data.seconds.isel(step=-1).notnull().any(["noise", "seed"]).all("problem")
        if timed.any():
            part = section._replace(data=section.data.isel(method=timed.values))
            opening = f"The {section.noun} against processor time"
            _curves(page, part, "time", opening, section.measure, "seconds")
    _curves(page, section, "convergence", "The norm of the true gradient", "grad_norm")


def _curves(
    page: Page,
    section: Section,
    name: str,
    opening: str,
    measure: str,
    against: str = "evaluations",
) -> None:
    is_main = (measure, against) == (section.measure, "evaluations")
    titles = list(section.problems.values())
    if len(titles) > _PANELS:
        titles = titles[: _MOST_PROBLEMS if is_main else _FEW_PROBLEMS]
    if len(titles) < len(section.problems):
        opening += f", on the first {len(titles)} of {len(section.problems)} problems"
    caption = f"{opening}, {_CURVES.format(intervals=section.intervals())}"
    plot = partial(
        plot_convergence, measure=measure, average="median", against=against, names=section.methods
    )
    panels: list[Panel] = [
        (title, partial(plot, section.data.isel(problem=[i]))) for i, title in enumerate(titles)
    ]
    for number, first in enumerate(range(0, len(panels), _PANELS), 1):
        _add(page, section, f"{name}-{number}", caption, panels[first : first + _PANELS])


def profiles(page: Page, section: Section) -> None:
    data, measure, last = section.data, section.measure, section.last()
    if last.isnull().any("method").all():
        return
    page.subheading("Profiles")
    solved = (
        f"A run is solved once its {section.noun} is at most τ times that at the start. One that "
        "fails is never solved."
    )
    plot = partial(plot_data_profile, measure=measure, per_dimension=True, names=section.methods)
    panels: list[Panel] = [(_title(tol), partial(plot, data, tol)) for tol in _TOLERANCES]
    caption = (
        "Data profiles. A curve gives the share of runs that a method has solved within so many "
        f"evaluations, in units of n + 1 for n variables, so higher is better. {solved}"
    )
    _add(page, section, "data-profiles", caption, panels)
    if data.sizes["method"] < 2:
        return
    costs = {
        f"Evaluations to {_title(tol)}": _scores.evaluations_to(data, tol, measure=measure)
        for tol in _TOLERANCES
    } | {f"The last {section.noun}": last.clip(min=0)}
    panels = [
        (title, partial(plot_profile, cost, max_ratio=_widest(cost), names=section.methods))
        for title, cost in costs.items()
    ]
    _add(page, section, "profiles", f"Performance profiles. {PROFILES} {solved}", panels)


def _title(tol: float) -> str:
    return f"τ = {power(tol)}"


def _widest(cost: xr.DataArray) -> float:
    """A ratio beyond which the curves are level, but for runs that are wildly worse."""
    ratios = _analysis.ratio_to_best(cost).values
    return max(3.0, 1.2 * float(ratios[ratios < _WIDEST_RATIO].max(initial=1)))
