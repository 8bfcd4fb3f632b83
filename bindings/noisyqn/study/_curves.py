"""How a measure falls in the course of a run, averaged over the runs of each method."""

from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.study import _analysis
from noisyqn.study._layout import NOT_RUN
from qncore.status import Status

CLOCKS = ("iterations", "seconds")  # each run has its own, whereas all share the steps
POINTS = 400  # of a curve over a logarithmic axis

_OF_SOLVERS = (Status.MAX_EVALS, Status.STOPPED)  # `simulate` never ends so
_BESIDES = ("nit", "noise_norm", "samples", "evaluations", "limit")


def convergence(
    data: xr.Dataset,
    *,
    measure: str = "grad_norm",
    average: str = "mean",
    against: str = "step",
    confidence: float = 0.95,
) -> xr.Dataset:
    """The `mean` or the `median` of log₁₀ of the measure, with a band from `low` to `high`.

    They are by method and step, as is the number of `evaluations`, and `runs` counts the runs.
    `limit` is log₁₀ of the statistical limit for N = samples × step: ε/√N for "grad_norm", and
    tr(H⁻¹Σ)/2N for "gap".

    The mean pools problems and seeds, and its band is the 10th to the 90th percentile. The median
    is over seeds, of each seed's median over problems, and a run is infinite once it has failed.
    A value of 0 or less has the logarithm −∞. The median's band is a confidence interval. The
    variable `confidence` is its true level, which for few seeds is lower than was asked.

    `against="iterations"` or `"seconds"` takes the place of the step, and there is then no limit.
    """
    _names.require_known("average", average, ("mean", "median"))
    _names.require_known("axis", against, ("step", *CLOCKS))
    confidence = _checks.real("confidence", confidence, low=0.0, high=1.0)
    names = [*_analysis.needed(data, measure), "status"]
    data = _analysis.whole(data[names + [name for name in (*_BESIDES, against) if name in data]])
    if data.sizes["noise"] > 1:
        raise ValueError(
            f"There are {data.sizes['noise']} noises; choose one, as in "
            f"data.sel(noise={data.noise.values[0]!r})."
        )
    each = [data.isel(method=j, noise=0) for j in range(data.sizes["method"])]
    if against == "step":
        grid, ends = data.step.values, np.full(len(each), np.inf)
    else:
        grid, ends = _grid(each, against)

    curves, runs, levels = np.full((3, len(each), len(grid)), np.nan), [], np.zeros(len(each))
    for j, one in enumerate(each):
        logs = _logs(one, measure, average)
        if against != "step":
            logs = _resampled(logs, _clock(one, against), grid)
        kept = ~np.isnan(logs[..., 0])
        runs.append(int(kept.sum()))
        if runs[-1] and average == "mean":
            curves[:, j] = logs[kept].mean(axis=0), *np.percentile(logs[kept], [10, 90], axis=0)
        elif runs[-1]:
            curves[:, j], levels[j] = _median(logs, kept, confidence)
        curves[:, j, grid > ends[j]] = np.nan

    dims = "method", against
    result = xr.Dataset(
        {name: (dims, curve) for name, curve in zip((average, "low", "high"), curves, strict=True)},
        {"method": data.method.values, against: grid},
    )
    result["runs"] = "method", runs
    if average == "median":
        result["confidence"] = "method", levels
    if against == "step":
        costs = _analysis.evaluations(data).max(["problem", "noise"]).values
        result["evaluations"] = dims, np.outer(costs, grid)
        result["limit"] = "step", _log_limit(data, measure, getattr(np, average))
    return result


@np.errstate(invalid="ignore")  # there is no value midway between −∞ and ∞
def _median(logs: Array, kept: Any, confidence: float) -> tuple[Array, float]:
    """Problems share a seed's noise, so each seed counts once."""
    by_seed = [np.median(logs[kept[:, s], s], axis=0) for s in np.flatnonzero(kept.any(axis=0))]
    return _analysis.median_interval(np.array(by_seed), confidence)


def _by_run(variable: xr.DataArray) -> Any:
    return variable.variable.transpose("problem", "seed", ...).values


def _logs(one: xr.Dataset, measure: str, average: str) -> Array:
    """One method's logarithms by problem, seed and step; NaN for a run that is left out."""
    status = _by_run(one.status)
    if average == "mean":
        values = _analysis.histories(one, measure, ("problem", "seed"))
        logs = _analysis.log10(np.minimum(values, 1 / _analysis.FLOOR))
        logs[status == Status.ERROR] = np.nan
    else:  # a median needs only the order, so zero can stay below every other value
        with np.errstate(divide="ignore"):
            logs, steps = np.log10(np.maximum(_by_run(one[measure]), 0.0)), one.step.values
        last_sound = _by_run(one.nit)[..., None] if "nit" in one else 0
        over = (steps > last_sound) | (steps == steps[-1]) | np.isnan(logs)
        logs[np.isin(status, _analysis.FAILED)[..., None] & over] = np.inf
    logs[status == NOT_RUN] = np.nan
    return logs


def _clock(one: xr.Dataset, name: str) -> Array:
    """Each run's iterations or seconds, by problem, seed and step; NaN if they are unknown."""
    status = _by_run(one.status)[..., None]
    clock = _by_run(one[name]) if name in one else np.full(one.sizes["step"], np.nan)
    clock = np.fmax.accumulate(np.where(status == NOT_RUN, np.nan, clock), axis=-1)
    if name == "iterations":
        simulated = np.isnan(clock[..., -1:]) & ~np.isin(status, [NOT_RUN, *_OF_SOLVERS])
        clock = np.where(simulated, one.step.values, clock)
    if np.isnan(clock).all() and not np.isin(status, [NOT_RUN, *_analysis.FAILED]).all():
        how = " with times=True" if name == "seconds" else ""
        raise ValueError(
            f"These results have no {name} for {one.method.item()!r}; select other methods, or "
            f"run the study{how} in a new folder."
        )
    return np.where(np.isnan(clock) & ~np.isnan(clock[..., -1:]), 0.0, clock)


def _grid(each: list[xr.Dataset], name: str) -> tuple[Array, Array]:
    """Readings of a clock for all methods, and the one at which half of each's runs are over."""
    first, ends = np.inf, np.zeros(len(each))
    for j, one in enumerate(each):
        clock = _clock(one, name)
        if (ticks := clock[clock > 0]).size:
            first, ends[j] = min(first, ticks.min()), np.nanmedian(clock[..., -1])
    between = np.geomspace(first, ends.max(), POINTS) if first < ends.max() else ends
    if name == "iterations":
        between = between.round()
    return np.unique([0, *between, *ends]), ends


def _resampled(logs: Array, clock: Array, grid: Array) -> Array:
    """Each run's latest value at each reading of its clock."""
    result = np.full((*logs.shape[:-1], len(grid)), np.nan)
    for run in zip(*np.nonzero(~np.isnan(clock[..., 0])), strict=True):
        result[run] = logs[run][(np.searchsorted(clock[run], grid, side="right") - 1).clip(min=0)]
    return result


@np.errstate(divide="ignore", invalid="ignore")
def _log_limit(data: xr.Dataset, measure: str, average: Any) -> Array:
    """NaN unless every problem that was run has a limit."""
    log_count = np.log10(float(data.samples.values.flat[0]) * data.step.values)
    if measure == "gap":
        limits = data.limit.values[data.minimum.notnull().values]
        limit = (average(np.log10(limits)) if limits.size else np.nan) - log_count
    else:
        limit = average(np.log10(data.noise_norm.values)) - 0.5 * log_count
    return np.where(np.isfinite(limit), limit, np.nan)
