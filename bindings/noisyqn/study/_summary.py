"""A study as one table."""

import csv
import itertools
import os
from typing import Any

import pandas as pd
import xarray as xr

from noisyqn.study import _analysis, _marks, _scores
from noisyqn.study._layout import NOT_RUN
from qncore.status import Status


class Table(pd.DataFrame):
    """It prints every column. pandas would leave out the middle ones, which are the results."""

    @property
    def _constructor(self) -> type:
        return Table

    def __repr__(self) -> str:
        whole = "display.max_columns", None, "display.max_colwidth", None
        with pd.option_context(*whole, "display.expand_frame_repr", False):
            return super().__repr__()


def summary(data: xr.Dataset, *, measure: str = "grad_norm") -> Any:
    """A pandas table with a row for each problem, noise and method that has results.

    `mean_log10_final` and `mean_log10_least` are those of the measure, "grad_norm" or "gap".
    They are infinite if a run failed. `knows_more` marks a solver that may beat the statistical
    limit: "draws" if it reused one or took a full gradient, "values" if it had exact ones.
    `mean_unproven` counts CCQN's steps whose subproblem was not solved to a proven optimum.
    """
    data = _analysis.whole(data)
    status = data.status.load()
    done = status != NOT_RUN
    columns = {"runs": done.sum("seed"), "failed": status.isin(_analysis.FAILED).sum("seed")}
    columns["converged"] = (status == Status.CONVERGED).sum("seed")
    for name, function in {"final": _analysis.final_norm, "least": _analysis.least_norm}.items():
        logs = _analysis.log10(function(data, measure=measure))
        columns[f"mean_log10_{name}"] = logs.mean("seed")
    for name in ("nit", "restarts", "unproven"):
        columns[f"mean_{name}"] = data[name].where(done).mean("seed")
    if "gap" in data:
        columns["stopped"] = status.isin(_analysis.STOPPED).sum("seed")
        columns["median_gap"] = _analysis.median(_analysis.last_gap(data))
        columns["median_score"] = _analysis.median(_scores.scores(data))
    for name in ("njev", "nfev"):
        if name in data:
            columns[f"mean_{name}"] = data[name].where(done).mean("seed")
    if knowledge := _marks.knowledge(data):
        columns["knows_more"] = xr.apply_ufunc(
            lambda *knew: " and ".join(itertools.compress(knowledge, knew)),
            *(runs.any("seed") for runs in knowledge.values()),
            vectorize=True,
            output_dtypes=[object],
        )
    table = xr.Dataset(columns).to_dataframe(["problem", "noise", "method"]).reset_index()
    return Table(table[table.runs > 0].reset_index(drop=True))


def write_csv(table: Any, path: str | os.PathLike[str]) -> None:
    """Write a `summary`. A name that a spreadsheet would run as a formula gets a leading '."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
        return "" if value != value else value

    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([table.columns, *(map(cell, row) for row in table.values)])
