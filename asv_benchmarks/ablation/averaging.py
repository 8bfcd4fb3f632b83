"""The rules of the averaging, of its verdict and of its error bars, each with its case."""

import itertools
from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np
from scipy import stats

import noisyqn as nq
from asv_benchmarks.suite.drawn import Drawn

from .rule import Rule

Vector = np.ndarray
Make = Callable[[np.random.Generator], Callable[[Vector], Vector]]

_SIZES = 2, 3, 5, 8, 12, 20, 30


@np.errstate(all="ignore")
def _runs(make: Make, x0: Any, seeds: int = 9, **options: Any) -> list[nq.MinimizeResult]:
    options = {"max_evals": 2000} | options
    return [nq.minimize(make(np.random.default_rng(s)), x0, **options) for s in range(seeds)]


def _error(runs: list[nq.MinimizeResult], best: Any = 0.0) -> float:
    return float(np.median([np.linalg.norm(run.x - best) for run in runs]))


def _noisy(gradient: Callable[[Vector], Vector], std: Any) -> Make:
    return lambda rng: lambda x: gradient(x) + rng.normal(0, std, x.shape)


def _drawn(seed: int) -> Callable[[], float]:
    def case() -> float:
        problem = Drawn(seed, _SIZES)
        answers = [problem.minimize(run, 2000).x for run in range(15)]
        return float(stats.gmean([min(problem.score(x, 2000), 1e9) for x in answers]))

    case.__doc__ = f"Score on drawn problem {seed}."
    return case


def _workload(
    name: str, evaluations: int = 2000, seeds: int = 5, **options: Any
) -> Callable[[], float]:
    def case() -> float:
        workload = nq.problems.workload(name)
        runs = _runs(
            lambda rng: lambda x: workload.sample(x, rng),
            workload.x0,
            seeds,
            max_evals=evaluations,
            **options,
        )
        return float(stats.gmean([workload.score(run.x, evaluations) for run in runs]))

    case.__doc__ = f"Score on {name.partition(',')[0]}."
    return case


def wall() -> float:
    """Failures beside a NaN wall."""

    def gradient(x: Vector) -> Vector:
        return np.r_[np.log(x[0] / 0.01), x[1:]]

    return float(
        np.mean([abs(r.x[0] - 0.01) > 0.01 for r in _runs(_noisy(gradient, 3), np.ones(3))])
    )


def few_samples() -> float:
    """Gap with few samples a variable."""
    root = np.random.default_rng(0).normal(size=(150, 150)) / 150**0.5 + 0.3

    def make(rng: np.random.Generator) -> Callable[[Vector], Vector]:
        return lambda x: root @ (x @ root + rng.normal(size=150))

    return float(
        np.median([np.sum((r.x @ root) ** 2) for r in _runs(make, np.ones(150), 5, max_evals=400)])
    )


def needless_factor() -> float:
    """Factorised runs under independent noise."""
    factorised = []
    for rng in map(np.random.default_rng, range(5)):
        run = nq.Minimizer(np.zeros(30), max_evals=500)
        while not run.done:
            run.tell(0.01 * (x := run.ask()) + rng.normal(size=x.shape))
        factorised.append(len(run._session.run.averaging.metric.factor) > 0)
    return float(np.mean(factorised))


def correlated_batches() -> float:
    """Last batch under correlated noise."""
    rng, run = np.random.default_rng(0), nq.Minimizer(np.ones(3), max_evals=3000)
    errors = itertools.accumulate(rng.normal(size=(3000, 3)), lambda old, new: 0.9 * old + new)
    while not run.done:
        points = run.ask()
        run.tell([x + next(errors) for x in points])
    return len(points)


def _events(size: float, share: float, one_way: bool) -> Make:
    def make(rng: np.random.Generator) -> Callable[[Vector], Vector]:
        def gradient(x: Vector) -> Vector:
            event = size * (rng.random() < share) * (-1 if one_way else rng.normal(size=len(x)))
            return x + rng.normal(size=len(x)) + event

        return gradient

    return make


def spikes() -> float:
    """Error under frequent spikes."""
    return _error(_runs(_events(1e4, 0.02, one_way=False), np.ones(5)))


def rare_events() -> float:
    """Stalls where spikes are the signal."""
    runs = _runs(_events(1e3, 0.02, one_way=True), np.zeros(2), max_evals=6000)
    return float(np.mean([run.x[0] < 0.1 for run in runs]))


def louder() -> float:
    """Failures once the noise jumps."""

    def make(rng: np.random.Generator) -> Callable[[Vector], Vector]:
        calls = itertools.count()
        return lambda x: x + rng.normal(size=2) * (1e-4 if next(calls) < 200 else 1)

    return float(np.mean([run.status == nq.Status.NOT_FINITE for run in _runs(make, np.ones(2))]))


def warm_start() -> float:
    """Warm starts without success."""
    curvatures = np.geomspace(1e-3, 1e-2, 5)
    runs = _runs(_noisy(lambda x: curvatures * x, 0.01), np.zeros(5), max_evals=3000)
    return float(np.mean([not run.success for run in runs]))


def frozen() -> float:
    """Infinite bars under strong noise."""
    runs = _runs(_noisy(lambda x: 0.1 * (x - 1), 0.5), np.zeros(100), max_evals=1400)
    return float(np.mean([np.isinf(run.x_stderr) for run in runs]))


def unsettled() -> float:
    """Bars that miss, in short runs."""
    runs = _runs(_noisy(lambda x: 0.01 * x, 1), np.ones(5), 20, max_evals=300)
    return float(np.mean([np.abs(run.x) > 1.96 * run.x_stderr for run in runs]))


def kink() -> float:
    """Successes beside a kink."""
    problem = Drawn(24, _SIZES)
    return float(np.mean([problem.minimize(run, 2000).success for run in range(30)]))


def _molecule(x: Vector) -> Vector:
    length = np.linalg.norm(bond := x[3:] - x[:3])
    decay = np.exp(-2 * (length - 1.1))
    return np.r_[-bond, bond] * 12 * decay * (1 - decay) / length


def _turning(start: float) -> Callable[[], float]:
    def case() -> float:
        """Force on a turning molecule."""
        x0 = np.r_[0, 0, 0, np.full(3, start / 3**0.5)]
        runs = _runs(_noisy(_molecule, 0.1), x0, 15, max_evals=3000)
        return float(np.mean([np.linalg.norm(_molecule(run.x)) for run in runs]))

    return case


def first_event() -> float:
    """Error in a rare variable of large size."""
    units = np.array([1, 1, 1e4])

    def make(rng: np.random.Generator) -> Callable[[Vector], Vector]:
        return lambda x: (
            (x / units - 1 + 0.1 * rng.normal(size=3)) * (rng.random(3) < [1, 1, 0.1]) / units
        )

    return float(np.median([abs(run.x[2] / 1e4 - 1) for run in _runs(make, np.zeros(3))]))


def sparse_table(n: int = 2000, size: int = 32) -> float:
    """Error in a sparse table."""
    shares = 1 / np.arange(10, n + 10)
    shares, best = shares / shares.sum(), np.random.default_rng(0).normal(size=n)

    def make(rng: np.random.Generator) -> Callable[[Vector], Vector]:
        batches = iter(rng.choice(n, (1000, size), p=shares))

        def gradient(x: Vector) -> Vector:
            rows = next(batches)
            return np.bincount(rows, x[rows] - best[rows] + rng.normal(size=size), n) / size

        return gradient

    return float(
        np.median([shares @ (r.x - best) ** 2 for r in _runs(make, np.zeros(n), 3, max_evals=1000)])
    )


_VARIATIONAL, _LOGISTIC = (
    "variational, unknown scale, stackloss",
    "logistic, breast cancer, standardised",
)

RULES = [
    Rule(
        "slow mean",
        "Each step mixes a slow mean with the momentum.",
        {"momentum": 1},
        _turning(1.2),
        0.012,
    ),
    Rule(
        "longest step",
        "A step is at most a falling share of the way travelled.",
        {"reach": inf},
        _workload("softmax, wine, raw"),
        100,
    ),
    Rule("retreat", "Two failed batches cut the largest gains.", {"retreat": 1}, wall, 0.3),
    Rule(
        "correlation time",
        "Correlated samples give shorter steps.",
        {"chance_time": inf},
        _drawn(92),
        100,
    ),
    Rule(
        "longest time",
        "L is at most a tenth of the samples.",
        {"longest_time": inf},
        _drawn(166),
        40,
    ),
    Rule(
        "small batches", "Batches shrink as L grows.", {"batch_damping": 0}, correlated_batches, 2
    ),
    Rule(
        "winsorising",
        "Outliers are scaled down to a limit.",
        {"limit_growth": 1e12},
        _drawn(116),
        50,
    ),
    Rule(
        "gross outliers",
        "Those a hundred times above it are left out.",
        {"gross": inf},
        spikes,
        0.1,
    ),
    Rule("streak", "After twelve in a row they are let in.", {"longest_streak": inf}, louder, 0.5),
    Rule("one way", "So are those that point one way.", {"one_way": inf}, rare_events, 0.6),
    Rule(
        "rare variables",
        "A variable remembers ten gradients other than 0.",
        {"events_kept": 1e-9},
        sparse_table,
        0.38,
    ),
    Rule(
        "first event",
        "Its first one corrects a guess far too large.",
        {"first_event": inf},
        first_event,
        0.1,
    ),
    Rule("slow decay", "Gains fall no faster than t^−0.6.", {"gain_decay": 30}, _drawn(29), 0.2),
    Rule("widening", "Gains rise until curvature holds x.", {"widening": 0}, warm_start, 0.5),
    Rule(
        "instability",
        "Widening stops while steps shake the gradient.",
        {"instability": inf},
        _turning(1.1),
        0.2,
    ),
    Rule(
        "most returns",
        "A known curvature caps the widening.",
        {"most_returns": inf},
        _turning(1.2),
        0.012,
    ),
    Rule("least gain", "No gain stays far below the median.", {"least_gain": 0}, frozen, 0.5),
    Rule("outgrown", "A variable that outgrows W is damped.", {"outgrown": inf}, _drawn(226), 100),
    Rule("surge", "Gains are cut when the gradients surge.", {"surge": inf}, _drawn(469), 3),
    Rule(
        "diagonal floor",
        "G's diagonal does not forget rare events.",
        {"diagonal_floor": 1e-3},
        _drawn(115),
        50,
    ),
    Rule(
        "short memory",
        "G forgets faster once it has enough samples.",
        {"fastest_forgetting": 2},
        _workload(_VARIATIONAL, seeds=31),
        2.9,
    ),
    Rule(
        "trust",
        "Correlations count as samples outnumber variables.",
        {"trust_per_variable": 1e-3},
        few_samples,
        0.4,
    ),
    Rule(
        "significance",
        "Correlations within chance are dropped.",
        {"correlation_sigmas": -1e3},
        needless_factor,
        0.5,
    ),
    Rule(
        "bold gains",
        "With axes, gains are five times what C gives.",
        {"boldness": 1},
        sparse_table,
        0.4,
    ),
    Rule(
        "typical reach",
        "They are capped by the typical way travelled.",
        {"typical_reach": inf},
        sparse_table,
        10,
    ),
    Rule(
        "small gradients",
        "A faint variable gets a higher cap.",
        {"small_gradient": 0},
        _workload("softmax, anes96, raw", memory=8),
        70,
    ),
    Rule(
        "burn-in",
        "The start of the path is never averaged.",
        {"burn_in": 0, "burn_in_with_axes": 0},
        _workload(_LOGISTIC, memory=2, seeds=15),
        4.5,
    ),
    Rule(
        "narrowing",
        "Gains are cut if checks contradict the window.",
        {"refuted": inf},
        _drawn(24),
        70,
    ),
    Rule("checks", "A success needs checks within chance.", {"check_margin": inf}, kink, 0.37),
    Rule(
        "inflation",
        "Bars widen, and success waits, until x has returned often.",
        {"some_drift": inf, "few_returns": 0, "cancelling": 0},
        unsettled,
        0.6,
    ),
]
