"""`minimize` with linear constraints and an L1 penalty. Lower is better."""

import time
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from scipy.optimize import LinearConstraint

import noisyqn as nq

from .constrained_cases import CASES, Case, drawn_lasso
from .drawn_constraints import Constrained

EVALUATIONS = 3000


def scores(problems: Iterable[Constrained], **options: Any) -> np.ndarray:
    return np.array(
        [p.score(p.minimize(0, EVALUATIONS, **options).x, EVALUATIONS) for p in problems]
    )


def median_gap(case: Case, seeds: range) -> float:
    return float(np.median([case.gap(case.minimize(seed, EVALUATIONS).x) for seed in seeds]))


def zeros_missed(seeds: range) -> tuple[int, int]:
    """How many clear zeros of the drawn lassos are not exactly 0, and how many there are."""
    cases = {seed: drawn_lasso(seed) for seed in seeds}
    found = [c.minimize(s, EVALUATIONS).x[c.clear_zeros(EVALUATIONS)] for s, c in cases.items()]
    return int(np.count_nonzero(np.hstack(found))), len(np.hstack(found))


def simplex_over_bounds(turns: int, n: int = 100, evaluations: int = 10_000) -> float:
    """The own time with a sum of 1, over that with bounds alone. Half the bounds are active."""
    rng, curvatures, inside = np.random.default_rng(0), np.geomspace(1, 10, n), np.arange(n) % 2
    best = rng.dirichlet(np.ones(n)) * inside
    best /= best.sum()
    errors = 0.03 * rng.normal(size=(evaluations, n)) + 0.01 * (1 - inside)

    def own(constraints: LinearConstraint | None) -> float:
        noise = iter(np.vstack([errors, errors]))

        def grad(x: np.ndarray) -> np.ndarray:
            return curvatures * (x - best) + next(noise)

        start, options = time.process_time(), {"bounds": (0, None), "constraints": constraints}
        nq.minimize(grad, np.full(n, 1 / n), max_evals=evaluations, **options)
        middle = time.process_time()
        for _ in range(evaluations):
            grad(best)
        return middle - start - (time.process_time() - middle)

    total = LinearConstraint(np.ones(n), 1, 1)
    simplex, box = np.min([[own(total), own(None)] for _ in range(1 + turns)], axis=0)
    return float(simplex / box)


class Constraints:
    timeout = 300

    def track_median_score(self) -> float:
        return float(np.median(scores(map(Constrained, range(25)))))

    track_median_score.unit = "× tr(H⁻¹Σ)/2N on the active face"

    def track_zeros_missed(self) -> float:
        missed, zeros = zeros_missed(range(10))
        return 100 * missed / zeros

    track_zeros_missed.unit = "%"

    def track_own_time_on_a_simplex(self) -> float:
        return simplex_over_bounds(3)

    track_own_time_on_a_simplex.unit = "× that with bounds alone"


class ConstrainedCases:
    params: ClassVar = list(CASES)
    param_names: ClassVar = ["case"]
    timeout = 300

    def track_gap(self, name: str) -> float:
        return median_gap(CASES[name](), range(5))

    track_gap.unit = "f − f*"
