"""Numbers from a study's dataset. Each function also takes a selection, such as one noise."""

import csv
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.study._layout import NOT_RUN, RUN_DIMS
from noisyqn.study._task import ORDINARY
from qncore.status import Status

_BLOCK_BYTES = 2**25
_FLOOR = 1e-300  # stands for a norm of exactly zero under a logarithm


def _whole(data: xr.Dataset) -> xr.Dataset:
    """The selection with every dimension present, where `.sel` has dropped some."""
    missing = [dim for dim in RUN_DIMS if dim not in data.dims]
    return data.expand_dims(missing) if missing else data


def log10(norms: Any) -> Any:
    return np.log10(np.maximum(norms, _FLOOR))


def _each_run(data: xr.Dataset, measure: Callable[[Array], Array]) -> xr.DataArray:
    """A number for each run, read block by block: NaN if not run, inf if it has no value."""
    status = data.status.load()
    full = _whole(data[["grad_norm"]])
    result = np.empty([full.sizes[dim] for dim in RUN_DIMS])
    problems = max(1, _BLOCK_BYTES // (8 * result[0].size * full.sizes["step"]))
    seeds = max(1, _BLOCK_BYTES // (8 * result[0, ..., 0].size * full.sizes["step"]))
    for i in range(0, len(result), problems):
        for j in range(0, result.shape[3], seeds):
            where = {"problem": slice(i, i + problems), "seed": slice(j, j + seeds)}
            block = full.grad_norm.isel(where).load().transpose(*RUN_DIMS, "step").values
            result[where["problem"], :, :, where["seed"]] = measure(block)
    values = xr.DataArray(result, {dim: full[dim].values for dim in RUN_DIMS}, RUN_DIMS)
    values = values.squeeze([dim for dim in RUN_DIMS if dim not in data.dims])
    worthless = status.isin([Status.ERROR, Status.NOT_POSITIVE_DEFINITE])
    return values.where(~worthless, np.inf).where(status != NOT_RUN)


def steps_to(data: xr.Dataset, tol: float) -> xr.DataArray:
    """For each run, the first step with ‖g‖ ≤ tol: infinity if there is none, NaN if not run."""
    tol, steps = _checks.real("tol", tol, low=0.0), data.step.values
    return _each_run(data, lambda norms: np.where(norms <= tol, steps, np.inf).min(axis=-1))


def least_norm(data: xr.Dataset) -> xr.DataArray:
    """For each run, the least ‖g‖ it reached: infinity after an error, NaN if not run."""
    return _each_run(data, lambda norms: norms.min(axis=-1))


def final_norm(data: xr.Dataset) -> xr.DataArray:
    return _each_run(data, lambda norms: norms[..., -1])


def convergence(data: xr.Dataset) -> xr.Dataset:
    """`mean`, `low` and `high` (10th and 90th percentile) of log₁₀‖g‖, by method and step.

    Problems and seeds are pooled, and `runs` counts them. `limit` is log₁₀ of ε/√N.
    """
    data = _whole(data[["grad_norm", "status", "noise_norm", "samples"]])
    if data.sizes["noise"] > 1:
        raise ValueError(
            f"There are {data.sizes['noise']} noises; choose one, as in "
            f"data.sel(noise={data.noise.values[0]!r})."
        )
    curves, runs = np.full((3, data.sizes["method"], data.sizes["step"]), np.nan), []
    for j in range(data.sizes["method"]):
        one = data.isel(method=j, noise=0)[["grad_norm", "status"]].load()
        norms = one.grad_norm.transpose(*one.status.dims, "step").values
        logs = log10(norms[~np.isin(one.status, [NOT_RUN, Status.ERROR])])
        runs.append(len(logs))
        if len(logs):
            curves[:, j] = logs.mean(axis=0), *np.percentile(logs, [10, 90], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        samples = float(data.samples.values.flat[0]) * data.step.values
        limit = np.log10(data.noise_norm.values).mean() - 0.5 * np.log10(samples)
    names = ("mean", "low", "high")
    return xr.Dataset(
        {name: (("method", "step"), curve) for name, curve in zip(names, curves, strict=True)}
        | {
            "runs": ("method", runs),
            "limit": ("step", np.where(np.isfinite(limit), limit, np.nan)),
        },
        {"method": data.method.values, "step": data.step.values},
    )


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
    table = ratio_to_best(cost).transpose("method", ...).values.reshape(cost.sizes["method"], -1)
    table = np.sort(table[:, ~np.isnan(table[0])])
    if table.size == 0:
        raise ValueError("No run has been finished by every method; resume the study first.")
    shares = [np.searchsorted(row, grid, side="right") / len(row) for row in table]
    return xr.DataArray(shares, {"method": cost.method.values, "ratio": grid}, ("method", "ratio"))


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
    for method in (first, second):
        _names.require_known("method", method, list(values.method.values))
    pair = values.sel({"method": [first, second]}).astype(float)
    if infinite := int(np.isinf(pair).sum()):
        raise ValueError(
            f"{infinite} values are infinite, as for runs that failed. Compare "
            "np.isfinite(values), or cap them with values.clip(low, high)."
        )
    return interval(pair.isel(method=0, drop=True) - pair.isel(method=1, drop=True), confidence)


def summary(data: xr.Dataset) -> Any:
    """A pandas table with a row for each problem, noise and method that has results."""
    data = _whole(data)
    status = data.status.load()
    done = status != NOT_RUN
    norms = {"final": final_norm(data), "least": least_norm(data)}
    columns = {"runs": done.sum("seed"), "failed": (done & ~status.isin(ORDINARY)).sum("seed")}
    columns["converged"] = (status == Status.CONVERGED).sum("seed")
    for name, values in norms.items():
        columns[f"mean_log10_{name}"] = log10(values.where(values < np.inf)).mean("seed")
    for name in ("nit", "restarts", "unproven"):
        columns[f"mean_{name}"] = data[name].where(done).mean("seed")
    table = xr.Dataset(columns).to_dataframe(["problem", "noise", "method"]).reset_index()
    return table[table.runs > 0].reset_index(drop=True)


def write_csv(table: Any, path: str | os.PathLike[str]) -> None:
    """Write a `summary`. A name that a spreadsheet would run as a formula gets a leading '."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip().startswith(tuple("=+-@")) else value
        return "" if value != value else value

    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([table.columns, *(map(cell, row) for row in table.values)])
