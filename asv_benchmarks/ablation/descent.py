"""The rules of the start, the descent, the audit and the endings, each with its case."""

import itertools
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

import noisyqn as nq

from .rule import Rule

Vector = np.ndarray
Gradient = Callable[[Vector], Vector]
Rng = np.random.Generator


@np.errstate(all="ignore")
def _run(gradient: Gradient, x0: Any, **options: Any) -> nq.MinimizeResult:
    return nq.minimize(gradient, np.array(x0, float), **{"max_evals": 1000} | options)


def _answers(make: Callable[[Rng], Gradient], x0: Any, seeds: int, **options: Any) -> Vector:
    return np.array([_run(make(np.random.default_rng(s)), x0, **options).x for s in range(seeds)])


def _in_rounds(make: Callable[[Rng], Gradient], x0: Any, rounds: int, batch: int = 32) -> Vector:
    return _answers(make, x0, 9, batch=batch, max_evals=rounds * batch, vectorized=True)


def _noisy(gradient: Gradient, std: float) -> Callable[[Rng], Gradient]:
    return lambda rng: lambda x: gradient(x) + rng.normal(0, std, x.shape)


def _distance(answers: Vector, best: Any = 1.0) -> float:
    return float(np.median(np.linalg.norm(np.nan_to_num(answers - best, nan=inf), axis=1)))


def bold_start() -> float:
    """Error after six calls, with `max_step`."""
    return _distance(
        _answers(_noisy(lambda x: x - 1, 0.01), [0.8, 0.9], 5, max_step=0.3, max_evals=6)
    )


def steep_variable() -> float:
    """Error in a variable of size 1e-5, beside a plateau."""
    units = np.array([1e-5, 1, 1, 1, 1, 1])
    found = _run(lambda x: (u := x / units - 1) * np.exp(-(u**2) / 8) / units, 0 * units).x
    return float(abs(found[0] / units[0] - 1))


def first_growth() -> float:
    """Error after seven calls."""
    return _distance(_run(lambda x: x / 0.1 - 1, [0], max_evals=7).x[None] / 0.1)


def growth() -> float:
    """Error after 28 calls, in a variable of size 1e9."""
    return _distance(_run(lambda x: x / 1e9 - 1, [0], max_evals=28).x[None] / 1e9)


def backtrack() -> float:
    """Relative error in variables of size 1e-120."""
    return _distance(_run(lambda x: [1, 3] * (x - 1e-120), [0, 0]).x[None] * 1e120)


def loose_search() -> float:
    """Calls on quadratics of condition 1e4."""
    curvatures = (np.geomspace(1, 1e4, n) for n in range(25, 45, 2))
    return float(np.mean([_run(lambda x, h=h: h * (x - 1), 0 * h).njev for h in curvatures]))


def bending() -> float:
    """Share of runs that leave their basin."""
    starts = np.random.default_rng(0).uniform(-3, 3, (40, 3))
    ends = [_run(lambda x: [1, 3, 9] * np.sin(x), x0, max_evals=50).x for x0 in starts]
    return float(np.mean(np.abs(ends).max(axis=1) > np.pi))


def signal() -> float:
    """Error after 40 noisy calls."""
    return _distance(_answers(_noisy(lambda x: x - 1, 0.3), np.zeros(20), 25, max_evals=40))


def first_spread() -> float:
    """Error after 40 noisy calls, in variables of size 1,000."""
    return _distance(_answers(_noisy(lambda x: x / 1e3 - 1, 0.1), [0] * 5, 9, max_evals=40) / 1e3)


def recheck() -> float:
    """Error after 60 calls, if there is no noise at x0."""

    def make(rng: Rng) -> Gradient:
        return lambda x: x - 1 + rng.normal(0, 0.3, len(x)) * x

    return _distance(_answers(make, np.zeros(20), 25, max_evals=60))


def rare_events() -> float:
    """Whether a gradient with one event in 50 passes for exact."""
    calls = itertools.count(1)
    result = _run(lambda x: 0.1 * x - (next(calls) % 50 == 0), [0.5, 2], max_evals=100)
    return float(result.success and not result.noise_level)


def roughness() -> float:
    """Error over its bound, for a rounded gradient."""
    result = _run(lambda x: (x - np.pi).round(2), [0, 1, 2], max_evals=300)
    return float(np.linalg.norm(result.x - np.pi) / (result.grad_norm_bound + 1e-9))


def short_step() -> float:
    """Error from far up an exponential."""
    return _distance(_run(np.expm1, [30]).x[None], 0)


def vanished() -> float:
    """Calls when the noise vanishes at the minimiser."""
    rng = np.random.default_rng(0)
    return _run(lambda x: x * rng.normal(1, 0.5, 3), [1, 2, 3], max_evals=3000).njev


def faded() -> float:
    """Error from a start where the gradient is 1e15."""
    return _distance(_answers(_noisy(lambda x: x - 1, 1.0), [1e15, 0], 3))


def runaway() -> float:
    """Calls on an unbounded problem."""
    return _run(lambda x: -np.ones(2), [0, 0]).njev


def patience() -> float:
    """Calls after the gradient breaks for good."""
    calls, rng = itertools.count(), np.random.default_rng(0)
    return _run(lambda x: x + (rng.normal() if next(calls) < 50 else np.nan), [0, 0]).njev - 50


def _regression_error(rounds: int, batch: int, n: int = 12) -> float:
    """Least squares on correlated columns, one row a sample."""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0]
    root = np.geomspace(1, 100, n)[:, None] * turn

    def make(rng: Rng) -> Gradient:
        def gradient(x: Vector) -> Vector:
            rows = rng.normal(size=x.shape) @ root
            return rows * ((rows * (x - 1)).sum(axis=1) + rng.normal(size=len(x)))[:, None]

        return gradient

    return _distance((_in_rounds(make, np.zeros(n), rounds, batch) - 1) @ root.T, 0)


def covariance() -> float:
    """Error of a regression after 30 rounds of 32."""
    return _regression_error(30, 32)


def diagonal() -> float:
    """Error after 20 rounds, if noise grows with the gradient."""

    def make(rng: Rng) -> Gradient:
        return lambda x: (x - 1) * rng.normal(1, 0.5, (len(x), 1)) + rng.normal(0, 0.01, x.shape)

    return _distance(_in_rounds(make, np.zeros(6), 20))


def noise_memory() -> float:
    """Error of a regression after 80 rounds of 4."""
    return _regression_error(80, 4)


def spikes() -> float:
    """Error after 12 rounds with spikes."""

    def make(rng: Rng) -> Gradient:
        return lambda x: rng.normal(x - 1, np.where(rng.random((len(x), 1)) < 0.05, 1e4, 0.01))

    return _distance(_in_rounds(make, np.zeros(3), 12))


def clear_pairs() -> float:
    """Error after 12 rounds, in variables of size 100."""
    return _distance(_in_rounds(_noisy(lambda x: x / 100 - 1, 1.0), np.zeros(5), 12) / 100)


def stale_pairs() -> float:
    """Error after 45 rounds, for means with an unknown scale."""

    def make(rng: Rng) -> Gradient:
        def gradient(x: Vector) -> Vector:
            errors, precision = x[:, 1:] - rng.normal(100, 1, (len(x), 3)), np.exp(-2 * x[:, :1])
            return np.c_[(1 - precision * errors**2).mean(axis=1), precision * errors / 3]

        return gradient

    return _distance(_in_rounds(make, np.zeros(4), 45), [0, 100, 100, 100])


def idle_rounds() -> float:
    """Share of runs that never average, if a round's samples share an error."""

    def averages(rng: Rng) -> bool:
        run = nq.Minimizer(np.zeros(20), batch=8, max_evals=560)
        while not run.done:
            run.tell(rng.normal(run.ask() - 1, 0.1) + rng.normal(size=20))
        return run._session.run.averaging is not None

    return float(np.mean([not averages(np.random.default_rng(seed)) for seed in range(5)]))


def round_rate() -> float:
    """Error after 15 rounds of 1,024."""
    return _distance(_in_rounds(_noisy(lambda x: x - 1, 1.0), np.zeros(5), 15, 1024))


RULES = [
    Rule(
        "bold start",
        "With `x_scale` or `max_step`, the first step is half of it.",
        {"bold_step": 0},
        bold_start,
        0.07,
    ),
    Rule(
        "steep variable",
        "A gradient far above the others shortens the first step.",
        {"steep_variable": inf},
        steep_variable,
        0.1,
    ),
    Rule(
        "first growth",
        "The second trial may be 50 times the first.",
        {"first_growth": 6},
        first_growth,
        0.1,
    ),
    Rule(
        "growth",
        "Steps grow sixfold while the gradient hardly changes.",
        {"growth": 2},
        growth,
        0.1,
    ),
    Rule(
        "backtracking",
        "Each trial that overshoots is cut harder than the last.",
        {"backtrack": 1},
        backtrack,
        0.01,
    ),
    Rule(
        "loose search",
        "Without noise, a step that is still steep is accepted.",
        {"exact_wolfe": 0.5},
        loose_search,
        140,
    ),
    Rule(
        "bending",
        "Steps stop growing where the gradient departs from a quadratic's.",
        {"bent": inf},
        bending,
        0.13,
    ),
    Rule(
        "signal",
        "The descent ends when noise hides the gradient or its change.",
        {"signal": 0, "careful_signal": 0},
        signal,
        0.38,
    ),
    Rule(
        "first spread",
        "The averaging starts at the scale of the descent's steps.",
        {"spread_reach": 1e-6},
        first_spread,
        0.13,
    ),
    Rule(
        "recheck",
        "A gradient that looks exact is sampled again now and then.",
        {"recheck": inf},
        recheck,
        0.32,
    ),
    Rule(
        "rare events",
        "A short run repeats its last sample before it calls it exact.",
        {"equal_samples": 0},
        rare_events,
        0.5,
    ),
    Rule(
        "roughness",
        "Differences that do not fall with their spacing are a repeatable error.",
        {"rough": inf},
        roughness,
        3,
    ),
    Rule(
        "short step",
        "An exact run ends only when its next step is short too.",
        {"exact_step": inf},
        short_step,
        0.01,
    ),
    Rule(
        "vanished gradient",
        "A noisy run ends once the gradient has fallen by 1e12.",
        {"vanished": 0},
        vanished,
        1200,
    ),
    Rule(
        "faded noise",
        "The gradient must then also be far below the first noise.",
        {"faded": inf},
        faded,
        0.5,
    ),
    Rule(
        "runaway",
        "A run that goes 1e20 times beyond x0 is unbounded.",
        {"runaway": inf},
        runaway,
        130,
    ),
    Rule(
        "patience",
        "Thirty failures in a row end a search or a run.",
        {"patience": inf},
        patience,
        200,
    ),
    Rule(
        "covariance",
        "With `batch`, the first matrix includes Σ⁻¹.",
        {"covariance_weight": 0},
        covariance,
        1.6,
    ),
    Rule(
        "diagonal",
        "With `batch`, it also includes Adam's diagonal.",
        {"diagonal_weight": 0},
        diagonal,
        0.2,
    ),
    Rule(
        "noise memory", "Σ's shape rests on several rounds.", {"noise_memory": 0}, noise_memory, 3.5
    ),
    Rule(
        "spikes", "A sample far from its round's median is winsorised.", {"spike": inf}, spikes, 0.1
    ),
    Rule(
        "clear pairs",
        "A pair is learnt only if its curvature is clear of its error.",
        {"clear_curvature": 0},
        clear_pairs,
        0.48,
    ),
    Rule(
        "stale pairs",
        "A pair is forgotten once the noise has another size.",
        {"stale": inf},
        stale_pairs,
        0.8,
    ),
    Rule(
        "idle rounds",
        "Rounds without a smaller gradient end the descent.",
        {"idle_rounds": inf},
        idle_rounds,
        0.5,
    ),
    Rule(
        "round rate",
        "η is capped, so that a round's step stays stable.",
        {"round_rate": inf},
        round_rate,
        0.11,
    ),
]
