"""The paper's figures, and the verdicts on its claims."""

import contextlib
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from noisyqn.paper import _claims, _paper
from noisyqn.paper._claims import FAILS, HOLDS, UNDECIDED, Finding, Group, tally
from noisyqn.report._page import Page, Panel
from noisyqn.report._plots import plot_convergence, plot_profile
from noisyqn.study import _analysis, _store
from noisyqn.study._layout import NOT_RUN

_READINGS = {"variance": "σ² as a variance", "printed": "ρ as printed"}
_CLASSES = {HOLDS: "good", FAILS: "bad", UNDECIDED: "neutral"}
_APPENDIX_PANELS = 6


def unfinished(data: xr.Dataset) -> int:
    skipped = (
        len(data.attrs["specification"]["skipped"]) * data.sizes["method"] * data.sizes["seed"]
    )
    return int((data.status == NOT_RUN).sum()) - skipped


def smaller_studies(folder: Path) -> dict[str, xr.Dataset]:
    """Those that are finished."""
    found = {}
    for name in (*_READINGS, "minimize"):
        with contextlib.suppress(FileNotFoundError):
            if not unfinished(side := _store.load_for_analysis(folder / name)):
                found[name] = side
    return found


def _joined(data: xr.Dataset, methods: list[str], side: xr.Dataset) -> xr.Dataset:
    """Some methods of the main study, and those of a smaller one, on the seeds that both have."""
    main = data.sel({"method": methods, "seed": side.seed.values})
    needed = ["grad_norm", "status", "noise_norm", "samples"]
    return xr.concat(
        [main[needed], side[needed]],
        "method",
        data_vars="minimal",
        coords="minimal",
        compat="override",
    )


def _other_readings(data: xr.Dataset, beside: dict[str, xr.Dataset]) -> dict[str, list[Finding]]:
    findings = {}
    for name, title in _READINGS.items():
        if (side := beside.get(name)) is not None:
            if name == "printed":
                side = side.assign_coords(method=np.array(_paper.CHANCE, object))
                side = _joined(data, list(_paper.CLASSICAL), side)
            findings[title] = _claims.judge(_claims.groups(side))
    return findings


def fill(page: Page, data: xr.Dataset, beside: dict[str, xr.Dataset]) -> list[Finding]:
    parts = _claims.groups(data)
    findings, others = _claims.judge(parts), _other_readings(data, beside)
    page.heading("The paper's claims")
    page.paragraph(f"Of {len(findings)} claims, {tally(findings)}.")
    page.paragraph(
        f"Each figure is a paired difference with its {_claims.CONFIDENCE:.0%} confidence interval "
        "over seeds, and the claim says that it is negative. Where a claim covers several pairs, "
        "the least favourable one is shown. The area above a profile runs from 0 (always the best) "
        f"to 1 (never within 20 times it). “Differs little” means within ±{_claims.NEGLIGIBLE}."
    )
    rows = (
        (ours.setting, ours.claim, ours.figure, ours.verdict, *(other.verdict for other in theirs))
        for ours, *theirs in zip(findings, *others.values(), strict=True)
    )
    page.table(("setting", "claim", "measured", "verdict", *others), rows, classes=_CLASSES)
    for title, other in others.items():
        pairs = list(zip(findings, other, strict=True))
        gained = [ours for ours, theirs in pairs if theirs.verdict == HOLDS != ours.verdict]
        lost = [ours for ours, theirs in pairs if ours.verdict == HOLDS and theirs.verdict == FAILS]
        page.paragraph(
            f"With {title}, on fewer seeds: {tally(other)}. Holding only under this reading: "
            f"{_listed(gained)}. Refuted by it: {_listed(lost)}."
        )
    _figures(page, parts)
    _minimize(page, data, beside.get("minimize"))
    _appendix(page, parts["cutest"].data)
    return findings


def _listed(findings: list[Finding]) -> str:
    return "; ".join(f"“{found.claim}” ({found.setting})" for found in findings) or "none"


def _curves(group: Group) -> Panel:
    return group.name, partial(plot_convergence, group.data)


def _steps(group: Group, tol: float) -> Panel:
    return f"{group.name}, tol {tol:g}", partial(plot_profile, _analysis.steps_to(group.data, tol))


def _least(group: Group) -> Panel:
    return group.name, partial(plot_profile, group.least)


def _figures(page: Page, parts: dict[str, Group]) -> None:
    random, cutest = (parts["low"], parts["high"]), parts["cutest"]
    page.heading("Random problems")
    page.figure(
        "1-random-convergence",
        "Figure 1. The mean log norm of the true gradient; bands hold 80% of the runs. A method "
        "that sees only N noisy gradients cannot expect to end much below ε/√N.",
        [_curves(group) for group in random],
    )
    page.figure(
        "2-random-steps",
        "Figure 2. Performance profiles of the steps to a tolerance.",
        [
            _steps(group, factor * level)
            for factor in (10, 1)
            for group, level in zip(random, _paper.LEVELS, strict=True)
        ],
    )
    least = "Performance profiles of the least norm reached."
    page.figure("3-random-least-norm", f"Figure 3. {least}", [_least(group) for group in random])
    page.heading("CUTEst problems")
    page.figure(
        "4-cutest-steps",
        "Figure 4. Performance profiles of the steps to a tolerance.",
        [_steps(cutest, tol) for tol in (1, 1e-1, 1e-2, 1e-3)],
    )
    page.figure("5-cutest-least-norm", f"Figure 5. {least}", [_least(cutest)])


def _minimize(page: Page, data: xr.Dataset, side: xr.Dataset | None) -> None:
    if side is None:
        return
    parts = _claims.groups(_joined(data, [*_paper.CLASSICAL, *_paper.CHANCE], side))
    page.heading("Beside them: minimize")
    page.paragraph(
        "The default method of noisyqn.minimize is not in the paper. It gets the same number of "
        "samples, but neither H nor the true gradient, which the others use for every step length."
    )
    page.figure(
        "6-minimize",
        f"Figure 6. Convergence, and profiles of the least norm, on {side.sizes['seed']} seed(s).",
        [
            _curves(parts["low"]),
            _curves(parts["high"]),
            _least(parts["high"]),
            _least(parts["cutest"]),
        ],
    )


def _appendix(page: Page, data: xr.Dataset) -> None:
    page.heading("Appendix: each CUTEst problem")
    page.paragraph(
        "Where the curve of sd looks thick, its norm alternates from step to step. It can pass the "
        "limit ε/√N because the exact line search sees the true gradient."
    )
    names = list(data.problem.values)
    for number, first in enumerate(range(0, len(names), _APPENDIX_PANELS), 1):
        chosen = names[first : first + _APPENDIX_PANELS]
        panels: list[Panel] = [(n, partial(plot_convergence, data.sel(problem=n))) for n in chosen]
        page.figure(f"appendix-{number}", f"Figure A{number}. The mean log norm by step.", panels)
