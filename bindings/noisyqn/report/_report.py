"""The report on any stored study, and the sections that every report has."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from noisyqn._support import _labels
from noisyqn.report import _figures, _tables
from noisyqn.report._page import Page
from noisyqn.report._section import Section, has_gap
from noisyqn.study import _analysis, _display, _layout, _marks, _summary, _tuning
from noisyqn.study._layout import RUN_DIMS
from noisyqn.study._presentation import Settings

_COLUMNS = (
    "“Final” and “least” are norms of the true gradient, and “nit” is the number of steps. A "
    "restart is a step that fell back to −g after a breakdown. “Unproven” counts the steps of CCQN "
    "whose subproblem was not solved to a proven optimum; it is 0 for other methods. “Stopped” "
    "counts the runs that a solver ended by itself with evaluations left."
)

_MOST_FAILURES = 50
# By default a third of the seeds tune a sweep, if that leaves the six that a 95% interval needs.
_ENOUGH_SEEDS = 9


class Report(NamedTuple):
    """A report that has been written, and what of it a terminal should show."""

    path: Path
    failed: int  # runs
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    sentences: tuple[str, ...] = ()


def write(folder: Path, data: xr.Dataset, settings: Settings) -> Report:
    data = data.drop_vars(
        [name for name in data if name == "x" or str(name).startswith("history_")]
    )
    page, names = (
        Page(folder, f"Study “{folder.resolve().name}”", pdf=True),
        settings.get("names", {}),
    )
    _introduction(page, data)
    page.contents()
    failed = failures(page, [data])
    shown, warnings = data, []
    if has_gap(data):
        page.heading("Gaps and scores")
        for text in _tables.SCORES:
            page.paragraph(text)
        if _labels.swept_families(data.method.values):
            shown = _tuned(page, data, settings)
            page.items(warnings := _tuning.on_the_edges(shown))
    for k in range(data.sizes["noise"]):
        _one_noise(page, Section.of(shown, k, names))
    summary(page, folder, data, _display.of_methods(data, names), _display.of_problems(data, names))
    return Report(page.write(), failed, sentences=tuple(warnings))


def _tuned(page: Page, data: xr.Dataset, settings: Settings) -> xr.Dataset:
    """The results with each sweep's best member, and a section on how that was chosen."""
    count = data.sizes["seed"]
    usual = count // 3 if count >= _ENOUGH_SEEDS and not _layout.unfinished(data) else 0
    seeds = _tuning.checked_seeds(settings.get("tuning_seeds", usual), data.seed.values)
    page.heading("Sweeps")
    if seeds:
        listed = ", ".join(map(str, seeds if len(seeds) < 9 else [*seeds[:3], "…", seeds[-1]]))
        page.paragraph(
            "A method marked “tuned” is the member of a sweep that did best on each problem with "
            f"{len(seeds)} of the seeds ({listed}). The tables and figures show every method on "
            f"the other {count - len(seeds)} only. The cost of tuning is not counted."
        )
    else:
        page.paragraph(
            "A method marked “best in hindsight” is the member of a sweep that did best on each "
            "problem, picked on the very seeds that are shown. That flatters it, and it had a "
            "budget for each member. To tune on some seeds and report on the others, set "
            f"tuning_seeds; a finished study of {_ENOUGH_SEEDS} seeds or more does so by default."
        )
    return _tuning.choose(data, None, seeds)


def counted(runs: int) -> str:
    return "1 run" if runs == 1 else f"{runs} runs"


def _introduction(page: Page, data: xr.Dataset) -> None:
    spec = data.attrs["specification"]
    sizes = ", ".join(f"{dim}s: {data.sizes[dim]}" for dim in RUN_DIMS)
    page.paragraph(
        f"{sizes.capitalize()}; up to {spec['maxiter']} steps of {spec['samples']} samples."
    )
    if data.attrs.get("quadratic_models"):
        page.paragraph(
            "A “quadratic model” is not the CUTEst problem of that name, but the quadratic with "
            "the same value, gradient and Hessian at its starting point."
        )
    if stopped := int(data.status.isin(_analysis.STOPPED).sum()):
        page.paragraph(
            f"In {counted(stopped)} the solver stopped by itself with evaluations left. Its answer "
            "stands for the rest of the budget."
        )
    if left := _layout.unfinished(data):
        page.paragraph(
            f"Unfinished: {left} runs are still to do. Run the study again to resume it."
        )


def summary(
    page: Page,
    folder: Path,
    data: xr.Dataset,
    methods: dict[str, str] | None = None,
    problems: dict[str, str] | None = None,
) -> None:
    """The closing section, with names for the labels, and summary.csv, with the labels."""
    page.heading("Summary table")
    page.paragraph(" ".join([_COLUMNS, *_marks.notes(data)]))
    table = _summary.summary(data)
    _summary.write_csv(table, folder / "summary.csv")
    header = [name.replace("_", " ") for name in table.columns]
    table["problem"] = table.problem.map(problems or _display.of_problems(data, {}))
    table["method"] = table.method.map(methods) if methods else table.method
    folded = f"{len(table)} rows, also in summary.csv"
    page.table(header, table.values, folded=folded, significant=True)
    page.paragraph("Run with " + ", ".join(map(" ".join, data.attrs["versions"].items())) + ".")


def failures(page: Page, studies: Iterable[xr.Dataset]) -> int:
    """A section on the failed runs, if there are any, and their number."""
    failed = [
        (data, tuple(index))
        for data in studies
        for index in np.argwhere(np.isin(data.status, _analysis.FAILED))
    ]
    if failed:
        page.heading("Failed runs")
        page.paragraph(f"{counted(len(failed))} failed. In a ranking, a failure costs infinity.")
        runs = [data.message[index] for data, index in failed[:_MOST_FAILURES]]
        rows = ([*(str(run[dim].item()) for dim in RUN_DIMS), str(run.values)] for run in runs)
        page.table([*RUN_DIMS, "message"], rows, folded=f"Why, for {counted(len(runs))}")
    return len(failed)


def _one_noise(page: Page, section: Section) -> None:
    if not section.problems:
        return
    noise = section.data.noise.item()
    page.heading("Noise: each problem's own" if noise == "own" else f"Noise: {noise}")
    if section.data.sizes["step"] == 1:
        page.paragraph("No step was taken.")
        return
    _tables.ranking(page, section)
    _figures.profiles(page, section)
    if section.measure == "gap":
        _tables.gaps(page, section)
        _tables.chosen(page, section)
    _figures.curves(page, section)
