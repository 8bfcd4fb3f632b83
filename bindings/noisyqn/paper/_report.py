"""The report on the paper's study, and the choice of report for any folder."""

import contextlib
import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from noisyqn.paper import _claims, _figures, _findings, _map, _paper, _quick, _search
from noisyqn.paper._claims import FAILS, HOLDS, NEGLIGIBLE, Finding, Group
from noisyqn.report import _ratios, _report
from noisyqn.report._page import Page
from noisyqn.report._report import Report
from noisyqn.study import _layout, _presentation, _store, _workers

_TITLE = "Minimising with noisy gradients: Peng, Canessa, Ek and Forsgren's study, run again"
_MOST_PROCESSES = 4
_READINGS = {"variance": "σ² as a variance", "printed": "ρ as printed"}
_CLASSES = {HOLDS: "good", FAILS: "bad", NEGLIGIBLE: "neutral"}


def report(
    path: str | os.PathLike[str],
    *,
    names: Mapping[str, str] | None = None,
    tuning_seeds: int | Iterable[int] | None = None,
) -> Path:
    """Write report.html, summary.csv, figures/ and tables/ into a study's folder; return the first.

    `names` is as for `display_names`, and `tuning_seeds` as for `best_of`. The folder keeps both
    for later reports. They do not apply to the paper's own study.
    """
    return write(Path(path), names=names, tuning_seeds=tuning_seeds).path


def write(folder: Path, processes: int = 1, **given: Any) -> Report:
    """The full report has enough figures to share among `processes`, of which this is one."""
    folder = folder.expanduser()
    data = _store.load_for_analysis(folder)
    if data.attrs["specification"]["kind"] != "paper" or _layout.unfinished(data):
        seeds = data.seed.values
        new = _presentation.checked(given, [*data.method.values], [*data.problem.values], seeds)
        settings = _presentation.load(folder, seeds) | new
        if new:
            _presentation.save(folder, settings)
        return _report.write(folder, data, settings)
    if _paper.is_quick(data):
        return _quick.write(folder, data)
    if processes == 1:
        return _write_in_full(folder, data, None)
    with _workers.spawned(min(processes, _MOST_PROCESSES) - 1) as helpers:
        helpers.submit(_start_helper)
        return _write_in_full(folder, data, helpers)


def _start_helper() -> None:
    """Load the libraries while the main process analyses."""
    import matplotlib.figure  # noqa: F401


def _write_in_full(folder: Path, data: xr.Dataset, helpers: Executor | None) -> Report:
    parts, beside = _claims.groups(data), _finished_beside(folder)
    findings = _claims.judge(parts)
    has_map = beside.keys() >= set(_map.FOLDERS)
    gains = _map.Map(beside[name] for name in _map.FOLDERS) if has_map else None
    sentences = _findings.headline(parts, findings, gains)
    searches = None
    if "secant" in beside:
        searches = _search.Searches(_joined(data, list(_search.METHODS), beside["secant"]))
        sentences.append(_search.finding(searches))

    page = Page(folder, _TITLE, helpers)
    page.items(sentences)
    _figures.overview(page, parts)
    page.contents()
    failed = _report.failures(page, [data, *beside.values()])
    _what_was_run(page, parts)
    _figures.of_the_paper(page, parts)
    _figures.differences(page, parts)
    if gains is not None:
        _the_map(page, gains)
        gains.write_csv(folder / "map.csv")
    if searches is not None:
        _search.section(page, searches)
    _the_claims(page, findings)
    _other_readings(page, findings, data, beside)
    if "minimize" in beside:
        joined = _joined(data, [*_paper.CLASSICAL, *_paper.CHANCE], beside["minimize"])
        _figures.of_minimize(page, _claims.groups(joined))
    _figures.appendix(page, parts["cutest"].data)
    _report.summary(page, folder, data)
    rows = tuple((found.verdict, found.setting, found.claim) for found in findings)
    header = ("verdict", "setting", "the paper's claim")
    return Report(page.write(), failed, header, rows, tuple(sentences))


def _finished_beside(folder: Path) -> dict[str, xr.Dataset]:
    """The smaller studies that are finished, by their folders."""
    found = {}
    for name in (*_READINGS, *_map.FOLDERS, "secant", "minimize"):
        with contextlib.suppress(FileNotFoundError):
            if not _layout.unfinished(side := _store.load_for_analysis(folder / name)):
                found[name] = side
    return found


def _joined(data: xr.Dataset, methods: list[str], side: xr.Dataset) -> xr.Dataset:
    """Some methods of the main study, and those of a smaller one, on the seeds that both have."""
    main = data.sel({"method": methods, "seed": side.seed.values})
    needed = ["grad_norm", "status", "noise_norm", "samples"]
    needed += [name for name in ("gap", "minimum") if name in main and name in side]
    return xr.concat(
        [main[needed], side[needed]],
        "method",
        data_vars="minimal",
        coords="minimal",
        compat="override",
    )


def _what_was_run(page: Page, parts: dict[str, Group]) -> None:
    random, cutest = parts["low"].data, parts["cutest"].data
    record = random.attrs["specification"]
    page.heading("What was run")
    page.paragraph(
        "The paper is Peng, Canessa, Ek and Forsgren, “Quasi-Newton methods for minimizing a "
        "quadratic function subject to uncertainty” (arXiv 2109.00072). Its methods minimise a "
        f"quadratic q. At each of {record['maxiter']} steps they get {record['samples']} samples "
        "of the gradient g, each with Gaussian noise in every coordinate, and choose a direction "
        "from those. The step length along it is exact. The noise level is the standard deviation."
    )
    page.paragraph(
        f"The three settings are {random.sizes['problem']} random problems at two noise levels, "
        f"and {cutest.sizes['problem']} of the CUTEst test set, each replaced by its quadratic "
        "model at its starting point. Each is run with "
        f"{random.sizes['seed']} seeds. A ratio between two methods is a geometric mean over "
        "pairs of runs with the same problem and seed."
    )
    page.table(("method", "what it is"), _paper.DESCRIPTIONS.items())


def _the_map(page: Page, gains: _map.Map) -> None:
    page.heading("Where CCQN gains")
    page.paragraph(
        "The paper's conclusion points to large noise and several samples, which its experiments "
        "do not cover. This map varies both, for Gaussian noise, heavy-tailed noise (Student's t "
        "with 3 degrees of freedom) and noise in proportion to the gradient (relative). Each cell "
        f"has {_map.PROBLEMS} random problems in {_map.N} variables and {_map.SEEDS} seeds. It "
        f"shows the gradient norm {_map.NORM} and the objective's excess over its minimum, "
        f"{_map.GAP}, because the two can rank methods differently. map.csv has the numbers."
    )
    for method in _map.METHODS:
        page.subheading(f"{method} against {_map.BASE}")
        if method in _paper.CHANCE:
            page.paragraph(_findings.on_the_map(gains, method))
        else:
            page.paragraph("Steepest descent is the control: it uses no earlier step at all.")
        _figures.of_the_map(page, gains, method)


def _the_claims(page: Page, findings: list[Finding]) -> None:
    page.heading("The paper's claims")
    page.paragraph(
        f"Each claim is tested on ratios, given with their {_ratios.CONFIDENCE:.0%} confidence "
        "intervals over seeds. A difference is negligible if the whole interval lies within "
        f"{_ratios.TOLERANCE:.0%} of 1. Otherwise the claim holds, or does not, by the side of 1 "
        "on which the interval lies, and it is undecided if the interval contains 1. Where a claim "
        "covers several pairs of methods, the pair that decides it is shown. A run that never "
        f"reaches a tolerance counts as {_claims.MOST_STEPS} times the best method's steps, and as "
        "a tie with other such runs."
    )
    for setting in dict.fromkeys(found.setting for found in findings):
        page.subheading(setting)
        rows = ((f.claim, f.verdict, f.figure) for f in findings if f.setting == setting)
        page.table(("claim", "verdict", "measured"), rows, classes=_CLASSES)


def _other_readings(
    page: Page, findings: list[Finding], data: xr.Dataset, beside: dict[str, xr.Dataset]
) -> None:
    others = {}
    for name, title in _READINGS.items():
        if (side := beside.get(name)) is not None:
            if name == "printed":
                side = side.assign_coords(method=np.array(_paper.CHANCE, object))
                side = _joined(data, list(_paper.CLASSICAL), side)
            others[title] = _claims.judge(_claims.groups(side))
    if not others:
        return
    page.heading("Other readings of the paper")
    page.paragraph(
        "The paper calls its noise level a variance, σ², but its figures match a standard "
        "deviation. Its formula for CCQN's weight ρ also differs from the one that it derives. "
        "Smaller studies, with fewer seeds and without β = 0.05, take each of these literally."
    )
    page.items(_findings.on_a_reading(title, findings, other) for title, other in others.items())
    rows = (
        (ours.setting, ours.claim, ours.verdict, *(other.verdict for other in theirs))
        for ours, *theirs in zip(findings, *others.values(), strict=True)
    )
    header = ("setting", "claim", "as above", *others)
    page.table(header, rows, classes=_CLASSES, folded="Every verdict under each reading")
