"""Judging whole optimisers: scores, the cost of a solution, data profiles and ranks."""

import numpy as np
import xarray as xr

from noisyqn._support import _checks
from noisyqn.study import _analysis


def scores(data: xr.Dataset) -> xr.DataArray:
    """For each run, its last f − f* over the statistical limit tr(H⁻¹Σ)/2N, so 1 is ideal.

    N is the budget, even if the run stopped early. The score is infinite if the run failed, and
    NaN if it was not run, or if the limit is 0 or unknown.
    """
    return (
        _analysis.last_gap(data) * _analysis.evaluations(data) * data.step.values.max()
    ) / data.limit.where(data.limit > 0)


def _steps_to_solve(data: xr.Dataset, tol: float, measure: str) -> xr.DataArray:
    tol, steps = _checks.real("tol", tol, low=0.0), data.step.values
    return _analysis.each_run(
        data, measure, lambda values: _analysis.first_step(values, tol * values[..., :1], steps)
    )


def evaluations_to(data: xr.Dataset, tol: float, *, measure: str = "gap") -> xr.DataArray:
    """For each run, the evaluations until the measure is at most `tol` times its value at x0.

    They are infinite if it never is or the run failed, and NaN if it was not run.
    """
    return _steps_to_solve(data, tol, measure) * _analysis.evaluations(data)


def data_profile(
    data: xr.Dataset, tol: float, *, measure: str = "gap", per_dimension: bool = False
) -> xr.DataArray:
    """The share of runs that each method has solved, by the number of evaluations.

    As in Moré and Wild's data profile, a run is solved once the measure is at most `tol` times its
    value at x0. Failures stay in the denominator. With `per_dimension`, the evaluations on a
    problem of n variables are counted in units of n + 1, as theirs are.
    """
    data = _analysis.whole(data)
    each = _analysis.evaluations(data)
    each = each / (data.n + 1) if per_dimension else each
    grid = np.unique(np.outer(np.unique(each.values[each.values > 0]), data.step.values))
    shares = _analysis.shares(_steps_to_solve(data, tol, measure) * each, grid)
    return xr.DataArray(shares, {"method": data.method.values, "evaluations": grid})


def ranks(cost: xr.DataArray) -> xr.DataArray:
    """Each method's place on each run, from 1; NaN unless every method has run.

    Equal costs share their places. An infinite one is last, however many others are.
    """
    rivals = cost.rename(method="rival")
    place = (rivals < cost).sum("rival") + ((rivals == cost).sum("rival") + 1) / 2
    return place.where(cost < np.inf, cost.sizes["method"]).where(cost.notnull().all("method"))
