"""Numbers from a study's dataset. Each function also takes a selection, such as one noise."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.study import _select
from noisyqn.study._layout import NOT_RUN, RUN_DIMS
from noisyqn.study._task import BY_STEP
from qncore.base.arrays import EPS
from qncore.status import Status

_BLOCK_BYTES = 2**25
FLOOR = 1e-300  # stands for a norm of exactly zero under a logarithm
# A run that ends so costs infinity, however well it began.
FAILED = (
    Status.NOT_POSITIVE_DEFINITE,
    Status.NOT_FINITE,
    Status.SUBPROBLEM_FAILED,
    Status.UNBOUNDED,
    Status.ERROR,
)
# A run that ends so can get no further, as at rounding error. It is judged by what it reached.
STOPPED = (Status.STOPPED, Status.STALLED, Status.UNDERFLOW)


def whole(data: xr.Dataset) -> xr.Dataset:
    """The selection with every dimension present, where `.sel` has dropped some."""
    missing = [dim for dim in RUN_DIMS if dim not in data.dims]
    return data.expand_dims(missing) if missing else data


def log10(norms: Any) -> Any:
    return np.log10(np.maximum(norms, FLOOR))


def needed(data: xr.Dataset, measure: str) -> list[str]:
    """The variables from which a measure is read."""
    _names.require_known("measure", measure, BY_STEP)
    if measure not in data:
        raise ValueError(
            f"These results have no {measure}. A study stored by noisyqn 0.2.0 or earlier has only "
            "measure='grad_norm'; run it again in a new folder."
        )
    return [measure, "minimum"] if measure == "gap" else [measure]


def histories(data: xr.Dataset, measure: str, dims: Sequence[Any]) -> Array:
    """With the steps last. A gap of 0 or less stands as one rounding error of f*."""
    values = data[measure].variable.load().transpose(*dims, "step").values
    if measure != "gap":
        return values
    rounding = EPS * np.abs(data.minimum.variable.transpose(*dims).values)
    return np.where(values <= 0, rounding[..., None], values)


def each_run(data: xr.Dataset, measure: str, reduce: Callable[[Array], Array]) -> xr.DataArray:
    """A number for each run, read block by block: NaN if not run, inf if it failed."""
    status = data.status.load()
    full = whole(data[needed(data, measure)])
    result = np.empty([full.sizes[dim] for dim in RUN_DIMS])
    problems = max(1, _BLOCK_BYTES // (8 * result[0].size * full.sizes["step"]))
    seeds = max(1, _BLOCK_BYTES // (8 * result[0, ..., 0].size * full.sizes["step"]))
    for i in range(0, len(result), problems):
        for j in range(0, result.shape[3], seeds):
            where = {"problem": slice(i, i + problems), "seed": slice(j, j + seeds)}
            block = histories(full.isel(where), measure, RUN_DIMS)
            result[where["problem"], :, :, where["seed"]] = reduce(block)
    values = xr.DataArray(result, {dim: full[dim].values for dim in RUN_DIMS}, RUN_DIMS)
    values = values.squeeze([dim for dim in RUN_DIMS if dim not in data.dims])
    return values.where(~status.isin(FAILED), np.inf).where(status != NOT_RUN)


def first_step(values: Array, goal: Any, steps: Any) -> Array:
    """Along the last axis: infinity if the goal is never reached, NaN if nothing was recorded."""
    found = np.where(values <= goal, steps, np.inf).min(axis=-1)
    return np.where(np.isnan(values).all(axis=-1), np.nan, found)


def steps_to(data: xr.Dataset, tol: float, *, measure: str = "grad_norm") -> xr.DataArray:
    """For each run, the first step with the measure ≤ tol, or NaN if it was not run.

    It is infinite if there is none, or if the run failed later.
    The measure is "grad_norm", which is ‖g‖, or "gap", which is f − f*.
    """
    tol, steps = _checks.real("tol", tol, low=0.0), data.step.values
    return each_run(data, measure, lambda values: first_step(values, tol, steps))


def least_norm(data: xr.Dataset, *, measure: str = "grad_norm") -> xr.DataArray:
    """For each run, the least ‖g‖, or gap, it reached: infinity if it failed, NaN if not run."""
    return each_run(data, measure, lambda values: values.min(axis=-1))


def final_norm(data: xr.Dataset, *, measure: str = "grad_norm") -> xr.DataArray:
    return each_run(data, measure, lambda values: values[..., -1])


def last_gap(data: xr.Dataset) -> xr.DataArray:
    """With its sign. It is infinite for a run that broke down, however well that began."""
    needed(data, "gap")
    gap = data.gap.isel(step=-1, drop=True) if "step" in data.dims else data.gap
    return gap.where(~data.status.isin(FAILED), np.inf)


def median(values: xr.DataArray, over: Sequence[str] = ("seed",)) -> xr.DataArray:
    """Over the runs that have a value."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where none has
        return values.median(over)


def evaluations(data: xr.Dataset) -> xr.DataArray:
    """How many a step stands for, by problem, method and noise."""
    if "evaluations" in data:
        return data.evaluations
    cells = data.status.isel(seed=0, drop=True, missing_dims="ignore")  # in a store of version 1
    return data.samples * xr.ones_like(cells)


def ratio_to_best(cost: xr.DataArray) -> xr.DataArray:
    """Each cost over the best method's on that run; NaN unless every method has run."""
    best = cost.min("method", skipna=False)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = (cost / best).where(cost != best, 1.0)
    return ratio.where(cost < np.inf, np.inf).where(best.notnull())


def profile(cost: xr.DataArray, ratios: ArrayLike | None = None) -> xr.DataArray:
    """The Dolan–Moré profile: the share of runs on which a method is within a ratio of the best.

    `cost` comes from `steps_to` or `least_norm`. Failures stay in the denominator, even where every
    method fails. `ratios` run from 1 to 20 by default.
    """
    grid = np.arange(20, 401) / 20 if ratios is None else _checks.vector("ratios", ratios)
    found = shares(ratio_to_best(cost), grid)
    return xr.DataArray(found, {"method": cost.method.values, "ratio": grid}, ("method", "ratio"))


def shares(cost: xr.DataArray, grid: Array) -> Array:
    """By method, the share of costs up to each value, among the runs that all have finished."""
    table = cost.transpose("method", ...).values.reshape(cost.sizes["method"], -1)
    table = np.sort(table[:, ~np.isnan(table).any(axis=0)])
    if table.size == 0:
        raise ValueError("No run has been finished by every method; resume the study first.")
    return np.array([np.searchsorted(row, grid, side="right") / len(row) for row in table])


@dataclass(frozen=True)
class Comparison:
    """The mean of a difference, its confidence interval, and the number of seeds behind it."""

    mean: float
    low: float
    high: float
    seeds: int

    def __str__(self) -> str:
        return f"{self.mean:+.3g} [{self.low:+.3g}, {self.high:+.3g}]"


def student(by_seed: Array, confidence: float) -> tuple[Any, Any, Any]:
    """The mean over the first axis, and the two ends of its confidence interval."""
    from scipy.special import stdtrit

    count, mean = len(by_seed), by_seed.mean(axis=0)
    half = stdtrit(count - 1, (1 + confidence) / 2) * by_seed.std(axis=0, ddof=1) / count**0.5
    return mean, mean - half, mean + half


def median_ranks(count: int, confidence: float) -> tuple[int, float]:
    """How many values to pass over at each end for the median's interval, and its true level.

    The number of values below the median is binomial, whatever their distribution. With too few
    values for the level that is asked, the interval is their whole range.
    """
    from scipy.special import bdtr

    levels = 1 - 2 * bdtr(np.arange((count + 1) // 2), count, 0.5)
    passed = max(0, int((levels >= confidence).sum()) - 1)
    return passed, float(levels[passed])


def median_interval(by_seed: Array, confidence: float) -> tuple[Array, float]:
    """The median over the first axis with the two ends of its interval, and the true level."""
    passed, level = median_ranks(len(by_seed), confidence)
    ordered = np.sort(by_seed, axis=0)
    return np.array([np.median(ordered, axis=0), ordered[passed], ordered[-1 - passed]]), level


def interval_of_means(means: Array, confidence: float) -> Comparison:
    """From one number for each seed. Seeds whose number is NaN are left out."""
    means = means[~np.isnan(means)]
    if len(means) < 2:
        return Comparison(float(means[0]) if len(means) else np.nan, -np.inf, np.inf, len(means))
    mean, low, high = map(float, student(means, confidence))
    return Comparison(mean, low, high, len(means))


def interval(values: xr.DataArray, confidence: float) -> Comparison:
    """Student's interval over seeds. Problems share a seed's noise, so are averaged first."""
    values = values if "seed" in values.dims else values.expand_dims("seed")
    means = values.mean([dim for dim in values.dims if dim != "seed"])
    return interval_of_means(means.values, confidence)


def compare(
    values: xr.DataArray, first: str, second: str, *, confidence: float = 0.95
) -> Comparison:
    """`first` minus `second`, paired by run, for values such as `np.log10(least_norm(data))`."""
    confidence = _checks.real("confidence", confidence, low=0.0, high=1.0)
    pair = _select.select(values, method=[first, second]).astype(float)
    if infinite := int(np.isinf(pair).sum()):
        raise ValueError(
            f"{infinite} values are infinite, as for runs that failed. Compare "
            "np.isfinite(values), or cap them with values.clip(low, high)."
        )
    return interval(pair.isel(method=0, drop=True) - pair.isel(method=1, drop=True), confidence)
