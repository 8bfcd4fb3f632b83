"""Scores within each run's own basin, and one f* for the stores that measured gaps that way."""

from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support import _names
from noisyqn.problems import _local_minimum, _named
from noisyqn.problems._problem import Problem
from noisyqn.study import _analysis, _scores
from noisyqn.study._layout import RUN_DIMS
from noisyqn.study._task import one_blas_thread
from qncore.base.arrays import EPS


def local_scores(data: xr.Dataset, problems: Any = ()) -> xr.DataArray:
    """As `scores`, but above the local minimum that an exact method reaches from each answer.

    This says how well a run has converged, and nothing of how good its basin is. It is infinite
    where no minimum lies below the answer. Problems that were named by text are found again.
    Any other is taken to have one minimum, unless it is among `problems`.
    Each run takes a minimisation of its own.
    """
    given = {p.name: p for p in ([problems] if isinstance(problems, Problem) else problems)}
    full = _analysis.whole(data).transpose(*RUN_DIMS, ...)
    if len(given) == 1 == full.sizes["problem"]:
        given = dict(zip(full.problem.values, given.values(), strict=True))
    for name in given:
        _names.require_known("problem", name, list(full.problem.values))
    minimum = full.get("local_minimum", full.minimum).copy(deep=True).load()
    limit = full.get("local_limit", full.limit).copy(deep=True).load()
    ended = np.isfinite(_analysis.last_gap(full).values)
    for i, label in enumerate(full.problem.values):
        named = label.partition(":")[0] in _named.NONLINEAR
        problem = given.get(label) or (_named.any_problem(label) if named else None)
        if not isinstance(problem, Problem):
            continue
        answers = (
            full.x[i, ..., : problem.n].values if "x" in full else np.zeros((*ended[i].shape, 0))
        )
        for run in map(tuple, np.argwhere(ended[i])):
            if answers[run].size == problem.n and not np.isnan(answers[run]).any():
                minimum[i][run], share = _below(problem, answers[run])
                limit[i][run] = full.limit[i][run] * share
            elif "local_minimum" not in full:
                raise ValueError(f"The results have no x for {label!r}; run it with keep_x=True.")
    local = full.assign(gap=full.gap + (full.minimum - minimum), limit=limit)
    return _scores.scores(local).squeeze([dim for dim in minimum.dims if dim not in data.dims])


@np.errstate(all="ignore")
def _below(problem: Problem, x: Any) -> tuple[float, float]:
    """The local minimum, and its limit as a share of that at f*."""
    try:
        with one_blas_thread():
            found = problem.backend.minimum_for(x)
    except _local_minimum.NotFoundError:
        return -np.inf, 1.0
    share = np.divide(found.limit, problem.backend.best.limit)
    return found.value, float(share) if np.isfinite(share) else 1.0


def from_one_minimum(data: xr.Dataset) -> xr.Dataset:
    """Release 0.3.0 measured a workload's run from its own basin. Take the lowest for all runs.

    gap + minimum stays the same, but is NaN where it was lost in the rounding of a huge minimum.
    """
    began = data.attrs.get("migrated_from", data.attrs["format_version"])
    if began > 2 or "minimum" not in data or "local_minimum" in data:
        return data
    if not any(str(label).startswith("workload:") for label in data.problem.values):
        return data
    own, limit, runs = data.minimum.compute(), data.limit.compute(), ["method", "seed"]
    least = own.min(runs).broadcast_like(own).where(own.notnull())
    if own.equals(least):
        return data
    gap = data.gap + (own - least)
    lost = (own != least) & (np.abs(gap) <= EPS * np.abs(own))
    largest = limit.max(runs).broadcast_like(limit).where(limit.notnull())
    changed = {"gap": gap.where(~lost), "minimum": least, "limit": largest}
    return data.assign(changed | {"local_minimum": own, "local_limit": limit})
