"""Whether the error bars and the bound on the gradient hold, and how wide they are."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import stats

import noisyqn as nq

from .drawn import Drawn

Vector = np.ndarray


class Claim(NamedTuple):
    """What one run says, beside the truth."""

    finite: float  # the share of its bars
    ratios: Vector  # of the errors to the finite bars
    in_ellipsoid: float  # NaN if it has no finite bar
    bound_held: bool

    @classmethod
    def of(cls, result: nq.MinimizeResult, best: Vector, gradient: Vector) -> "Claim":
        errors, bars = result.x - best, result.x_stderr
        finite, inside = np.isfinite(bars), np.nan
        if (known := finite & (bars > 0)).any():
            scaled, sizes = errors[known] / bars[known], np.outer(bars[known], bars[known])
            correlations = result.covariance[np.ix_(known, known)] / sizes
            distance = scaled @ np.linalg.lstsq(correlations, scaled, 0)[0]
            inside = float(distance <= stats.chi2.ppf(0.95, known.sum()))
        judged = known | (finite & (errors != 0))
        held = bool(np.linalg.norm(gradient) <= result.grad_norm_bound)
        return cls(finite.mean(), np.abs(errors[judged]) / bars[judged], inside, held)


class Summary(NamedTuple):
    """In percent, but for `width`: the median bar over the one that would be just right."""

    finite: float
    covered: float
    width: float
    ellipsoid: float
    over_ten_bars: float
    bound_held: float

    @classmethod
    def of(cls, claims: Sequence[Claim]) -> "Summary":
        ratios = [claim.ratios for claim in claims if len(claim.ratios)]
        evenly = np.concatenate([np.resize(own, 100) for own in ratios])  # each run counts alike
        return cls(
            100 * np.mean([claim.finite for claim in claims]),
            100 * np.mean([np.mean(own <= 1.96) for own in ratios]),
            stats.norm.ppf(0.75) / np.median(evenly),
            100 * np.nanmean([claim.in_ellipsoid for claim in claims]),
            100 * sum(own.max() > 10 for own in ratios) / len(claims),
            100 * np.mean([claim.bound_held for claim in claims]),
        )


@np.errstate(all="ignore")
def on_workload(name: str, seed: int, evaluations: int, *, warm: bool = False) -> Claim:
    """A warm start is the answer of an earlier run with as many evaluations."""
    workload = nq.problems.workload(name)
    x0 = workload.x0
    if warm:
        x0 = nq.minimize(workload.stream(seed + 1000), x0, max_evals=evaluations).x
    result = nq.minimize(workload.stream(seed), x0, max_evals=evaluations)
    return Claim.of(result, workload.best.x, workload.gradient(result.x))


@np.errstate(all="ignore")
def on_drawn(problem: Drawn, evaluations: int) -> Claim | None:
    """None if the minimiser is not unique, or the run ends in another local one."""
    result = problem.minimize(0, evaluations)
    x, g = result.x, problem.gradient(result.x)
    elsewhere = problem.score(x, evaluations) > problem.local_score(x, evaluations) + 1
    if problem.bounds:
        g[((x <= problem.bounds[0]) & (g > 0)) | ((x >= problem.bounds[1]) & (g < 0))] = 0
    return None if problem.shape == "symmetry" or elsewhere else Claim.of(result, problem.best, g)


class ErrorBars:
    params: ClassVar = ["cold", "warm"]
    param_names: ClassVar = ["start"]
    timeout = 600

    def setup_cache(self) -> dict[str, dict[str, float]]:
        names = "least squares, diabetes, raw", "logistic, breast cancer, standardised"
        runs = [(name, seed, 3000) for name in names for seed in range(20)]
        return {
            start: Summary.of([on_workload(*run, warm=start == "warm") for run in runs])._asdict()
            for start in self.params
        }

    def track_not_covered(self, found: Any, start: str) -> float:
        return 100 - found[start]["covered"]

    track_not_covered.unit = "% of finite 95% bars"

    def track_width(self, found: Any, start: str) -> float:
        return found[start]["width"]

    track_width.unit = "× the real error"
