"""The tables of a study's report: the ranking, the scores, the last gaps and the chosen members."""

from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support import _labels
from noisyqn.report._page import Page
from noisyqn.report._section import CONFIDENCE, Section
from noisyqn.study import _analysis, _scores

SCORES = (
    "The gap is f − f*, how far the objective is above its minimum. For large N, no method that "
    "sees only N noisy gradients can expect a gap below the statistical limit tr(H⁻¹Σ)/2N, where H "
    "is the Hessian and Σ the covariance of one gradient at the minimiser. A score is the last gap "
    "over that limit, so lower is better and 1 is ideal.",
    "With few variables and seeds, a score can be below 1 by chance. Some methods see more than "
    "noisy gradients, and can score far below it: a solver that asks for values of f or is marked "
    "†, and on a quadratic, a method with the exact line search.",
)
_MEDIANS = "The least of each row is bold, and ∞ means that at least half of the runs failed."
_BELOW = 1e-6  # a gap that is negative by this share of the first one is no rounding error


def ranking(page: Page, section: Section) -> None:
    """Ranks need no run to be left out, whether it failed or ended below f*."""
    last = section.last()
    ranks = _scores.ranks(last)
    if last.sizes["method"] < 2 or ranks.isnull().all():
        return
    ratios = _analysis.median(
        _analysis.ratio_to_best(last.clip(min=0)), ["problem", "noise", "seed"]
    )
    failed = section.data.status.isin(_analysis.FAILED).sum(["problem", "noise", "seed"])
    rows: list[list[Any]] = []
    for j, name in enumerate(section.methods.values()):
        rank = _analysis.interval(ranks.isel(method=j), CONFIDENCE)
        low, high = np.clip([rank.low, rank.high], 1, last.sizes["method"])
        rows.append([name, rank.mean, (low, high), float(ratios[j]), int(failed[j])])
    header = ["method", "mean rank", f"{CONFIDENCE:.0%} interval", "ratio to the best", "failed"]
    caption = (
        f"On each problem and seed the methods are ranked by their last {section.noun}, and a run "
        "that failed is last. The interval is Student's over seeds, and holds for these problems "
        "only. The ratio is a median over all runs."
    )
    page.subheading("Ranking")
    _table(page, section, "ranking", caption, header, sorted(rows, key=lambda row: row[1]))


def gaps(page: Page, section: Section) -> None:
    data, header = section.data, ["problem", *section.methods.values()]
    last, scores = _analysis.last_gap(data), _scores.scores(data)
    rows = _rows(section, _analysis.median(scores))
    if len(known := [row[1:] for row in rows if not np.isnan(row[1:]).any()]) > 1:
        rows.append(["median of the rows above", *np.median(known, axis=0)])
    if scores.notnull().any():
        caption = f"Median scores, with – where the limit is 0 or unknown. {_MEDIANS}"
        page.subheading("Scores")
        _table(page, section, "scores", caption, header, rows, bold=True)
    page.subheading("The last gap")
    rows = _rows(section, _analysis.median(last))
    _table(page, section, "gaps", f"Median last gaps. {_MEDIANS}", header, rows, bold=True)
    if data.sizes["seed"] > 1:
        rows = [[name, *_intervals(cells)] for name, *cells in _rows(section, last)]
        caption = f"The uncertainty of the last gaps. {section.intervals()}"
        _table(page, section, "gap-intervals", caption, header, rows, folded=True)

    below = (last < -_BELOW * abs(data.gap.isel(step=0, drop=True))).any(
        ["method", "noise", "seed"]
    )
    if names := [section.problems[label] for label in data.problem.values[below.values]]:
        page.paragraph(
            f"Some runs ended below f* on {', '.join(names)}, so that value is only a local "
            "minimum. Their gaps are negative, so they lie below the scale of the figures. "
            "Give the problem its minimum= and run the study in a new folder."
        )


def _intervals(by_seed: Any) -> list[Any]:
    """For each method, the two ends of the median's interval, or NaN if there is none."""
    known = (row[~np.isnan(row)] for row in by_seed)
    return [
        tuple(_analysis.median_interval(row, CONFIDENCE)[0][1:]) if len(row) > 1 else np.nan
        for row in known
    ]


def chosen(page: Page, section: Section) -> None:
    """The options of each sweep's best member."""
    swept = [label for label in section.methods if _labels.parts(label).choice]
    if "chosen" not in section.data or not swept:
        return

    def describe(label: str, edge: str) -> str:
        return (", ".join(_labels.parts(label).options) or "default") + f" ({edge})" * bool(edge)

    data = section.data[["chosen", "edge"]].sel({"method": swept})
    cells = xr.apply_ufunc(describe, data.chosen, data.edge, vectorize=True, output_dtypes=[object])
    header, rows = ["problem", *(section.methods[label] for label in swept)], _rows(section, cells)
    caption = "The member of each sweep that was chosen, and whether its rate is at an edge."
    _table(page, section, "chosen", caption, header, rows, folded=True)


def _rows(section: Section, values: xr.DataArray) -> list[list[Any]]:
    """One for each problem, with a column for each method."""
    table = values.isel(noise=0).transpose("problem", "method", ...).values
    return [[name, *row] for name, row in zip(section.problems.values(), table, strict=True)]


def _table(
    page: Page,
    section: Section,
    name: str,
    caption: str,
    header: list[str],
    rows: list[list[Any]],
    *,
    bold: bool = False,
    folded: bool = False,
) -> None:
    notes = [caption, *section.notes()]
    if not folded:
        page.paragraph(" ".join(notes))
    page.table(header, rows, folded=caption if folded else "", significant=True, bold=bold)
    notes.append(f"Noise: {section.data.noise.item()}")
    page.latex(f"{section.prefix}-{name}", header, rows, notes, bold=bold)
