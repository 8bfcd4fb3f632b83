"""The change in the scores that other numbers cause, on the same problems and seeds."""

import functools
from typing import NamedTuple

import numpy as np

import noisyqn as nq
from asv_benchmarks.suite.drawn import Drawn
from noisyqn.minimizer.method._tuning import trying
from noisyqn.problems.workloads import HELD_OUT, TUNING

SEEDS, SIZES, EVALUATIONS = range(20_000, 20_150), (1, 2, 3, 5, 8, 12, 20, 30), 2000
_SLOW = "circuit", "mixed logit", "PDE", "softmax, digits"
WORKLOADS = [name for name in TUNING | HELD_OUT if not name.startswith(_SLOW)]
LEAST, MOST = 0.3, 1000  # so that neither luck nor one failure decides a mean


class Change(NamedTuple):
    """Of the scores' geometric mean, in percent, with its 95% interval."""

    percent: float
    low: float
    high: float

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray) -> "Change":
        mean, error = np.mean(after - before), np.std(after - before) / len(before) ** 0.5
        return cls(*(100 * np.expm1(mean + sigmas * error) for sigmas in (0, -1.96, 1.96)))

    @property
    def is_clear(self) -> bool:
        return self.low > 0 or self.high < 0

    def __str__(self) -> str:
        return f"{self.percent:+.0f} ({self.low:.0f}…{self.high:.0f})" if any(self) else "0"


@functools.cache
def _problems() -> list[Drawn]:
    return [Drawn(seed, SIZES) for seed in SEEDS]


@np.errstate(all="ignore")
def log_scores(changes: dict[str, float]) -> np.ndarray:
    with trying(**changes):
        scores = [p.score(p.minimize(0, EVALUATIONS).x, EVALUATIONS) for p in _problems()]
        for workload in map(nq.problems.workload, WORKLOADS):
            found = nq.minimize(workload.stream(SEEDS[0]), workload.x0, max_evals=EVALUATIONS)
            scores.append(workload.score(found.x, EVALUATIONS))
    return np.log(np.clip(scores, LEAST, MOST))
