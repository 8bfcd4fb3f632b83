"""The report on a stored study."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from noisyqn.paper import _paper_report
from noisyqn.paper._claims import Finding
from noisyqn.report._page import Page, Panel
from noisyqn.report._plots import plot_convergence, plot_profile
from noisyqn.study import _analysis, _store
from noisyqn.study._layout import NOT_RUN, RUN_DIMS
from noisyqn.study._task import ORDINARY

_MOST_PROBLEMS = 24  # drawn one by one
_PANELS = 6
_MOST_FAILURES = 50


def report(path: str | os.PathLike[str]) -> Path:
    """Write report.html, summary.csv and figures/ into a study's folder, and return the first."""
    return write(Path(path).expanduser())[0]


def write(folder: Path) -> tuple[Path, list[Finding], int]:
    """The report's file, the findings if it is the paper's study, and how many runs failed."""
    data = _store.load_for_analysis(folder)
    spec, left = data.attrs["specification"], _paper_report.unfinished(data)
    is_paper = spec["kind"] == "paper" and not left
    paper = "Peng, Canessa, Ek and Forsgren's study, run again"
    page = Page(folder, paper if is_paper else f"Study “{folder.resolve().name}”")
    sizes = ", ".join(f"{dim}s: {data.sizes[dim]}" for dim in RUN_DIMS)
    page.paragraph(
        f"{sizes.capitalize()}; up to {spec['maxiter']} steps of {spec['samples']} samples."
    )
    if left:
        page.paragraph(
            f"Unfinished: {left} runs are still to do. Run the study again to resume it."
        )
    beside = _paper_report.smaller_studies(folder) if is_paper else {}
    failed = sum(_failures(page, part) for part in (data, *beside.values()))
    findings = _paper_report.fill(page, data, beside) if is_paper else []
    for k in range(0 if is_paper else data.sizes["noise"]):
        _one_noise(page, data.isel(noise=[k]), k + 1)

    page.heading("Summary")
    table = _analysis.summary(data)
    header = [name.replace("_", " ") for name in table.columns]
    page.table(header, table.values, folded=f"{len(table)} rows, also in summary.csv")
    page.paragraph("Run with " + ", ".join(map(" ".join, data.attrs["versions"].items())) + ".")
    _analysis.write_csv(table, folder / "summary.csv")
    return page.write(), findings, failed


def _failures(page: Page, data: xr.Dataset) -> int:
    failed = np.argwhere(~np.isin(data.status, [NOT_RUN, *ORDINARY]))
    if len(failed):
        page.heading("Failed runs")
        page.paragraph(f"{len(failed)} runs failed. They stay in every profile's denominator.")
        runs = (data.message[tuple(index)] for index in failed[:_MOST_FAILURES])
        rows = ([*(str(run[dim].item()) for dim in RUN_DIMS), str(run.values)] for run in runs)
        page.table([*RUN_DIMS, "message"], rows, folded=f"The first {len(failed[:_MOST_FAILURES])}")
    return len(failed)


def _one_noise(page: Page, data: xr.Dataset, number: int) -> None:
    started = (data.status != NOT_RUN).any(["method", "noise", "seed"])
    data = data.isel(problem=np.flatnonzero(started))
    names = list(data.problem.values)
    if not names:
        return
    page.heading(f"Noise: {data.noise.item()}")
    if len(names) > _MOST_PROBLEMS:
        page.paragraph(f"The first {_MOST_PROBLEMS} problems are drawn; the profiles cover all.")
    for first in range(0, min(len(names), _MOST_PROBLEMS), _PANELS):
        panels: list[Panel] = [
            (name, partial(plot_convergence, data.sel(problem=[name])))
            for name in names[first : first + _PANELS]
        ]
        caption = "The mean log norm of the true gradient; bands hold 80% of the seeds."
        page.figure(f"noise-{number}-convergence-{first // _PANELS + 1}", caption, panels)

    least = _analysis.least_norm(data)
    logs = _analysis.log10(least.where(least < np.inf))
    if data.sizes["method"] < 2 or logs.isnull().any("method").all():
        return
    # A tolerance that most runs reach, so that the profile compares their speed.
    tol = 10.0 ** np.ceil(float(logs.median()) + 0.3)
    profiles: list[Panel] = [
        (f"Steps to a norm of {tol:g}", partial(plot_profile, _analysis.steps_to(data, tol))),
        ("Least norm reached", partial(plot_profile, least)),
    ]
    page.figure(f"noise-{number}-profiles", "Performance profiles; higher is better.", profiles)
    ranking = logs.mean(["problem", "noise", "seed"]).to_series().sort_values().index
    page.table(
        ["method", f"log₁₀ of the least norm minus that of {ranking[0]}, with its 95% interval"],
        ([method, str(_analysis.compare(logs, method, ranking[0]))] for method in ranking[1:]),
    )
