"""How near `minimize` comes to the statistical limit, and what it costs."""

import itertools
import time
from typing import Any, ClassVar

import numpy as np
import scipy.optimize

import noisyqn as nq
from noisyqn.problems.workloads import LARGE

from . import oracles, own_time
from .drawn import Drawn

timer = time.process_time

ORACLES = oracles.REACHED


def _score(name: str, evaluations: int) -> float:
    data = nq.study.run(f"workload:{name}", "minimize", seeds=3, samples=evaluations, maxiter=1)
    return float(nq.study.local_scores(data).median())


class Score:
    params: ClassVar = ([name for name in nq.problems.WORKLOADS if name not in LARGE], [300, 3000])
    param_names: ClassVar = ["workload", "evaluations"]

    timeout = 600

    def setup_cache(self) -> dict[tuple[str, int], float]:
        """In one process, which finds each workload's minimum once."""
        return {case: _score(*case) for case in itertools.product(*self.params)}

    def track_objective_over_limit(self, scores: Any, name: str, evaluations: int) -> float:
        return scores[name, evaluations]

    track_objective_over_limit.unit = "× tr(H⁻¹Σ)/2N"


class DrawnProblems:
    def track_geometric_mean_score(self) -> float:
        problems = [Drawn(seed, sizes=(2, 5, 20)) for seed in range(200)]
        scores = [problem.score(problem.minimize(0, 3000).x, 3000) for problem in problems]
        return float(np.exp(np.log(np.maximum(scores, 1)).mean()))

    track_geometric_mean_score.unit = "× tr(H⁻¹Σ)/2N"


class Large:
    params: ClassVar = list(LARGE)
    param_names: ClassVar = ["workload"]
    timeout = 600

    def track_gap(self, name: str) -> float:
        workload = nq.problems.workload(name)
        result = nq.minimize(workload.stream(0), workload.x0, max_evals=3000)
        return float(workload.exact(result.x)[0] - workload.minimum)

    track_gap.unit = "f − f*"


class OwnTime:
    params: ClassVar = list(own_time.SIZES)
    param_names: ClassVar = ["n"]

    def track_over_adam(self, n: int) -> float:
        ours, adam = own_time.microseconds(n, 3000)
        return ours / adam

    track_over_adam.unit = "× a step of Adam in NumPy"


class Limit:
    params: ClassVar = list(ORACLES)
    param_names: ClassVar = ["oracle"]

    def track_gradient_over_limit(self, name: str) -> float:
        return ORACLES[name]().score()

    track_gradient_over_limit.unit = "× ε/√N"


class Cost:
    def setup(self) -> None:
        self.oracle = oracles.quadratic(nq.problems.random_quadratic(), 1e-2)
        self.large = oracles.quadratic(nq.problems.cutest("TESTQUAD_n1000"), 1e-2)
        self.track_evaluations_for_rosenbrock()

    def time_10000_evaluations(self) -> None:
        nq.minimize(self.oracle.gradient(0), self.oracle.x0)

    def time_1000_evaluations_with_a_large_dense_metric(self) -> None:
        nq.minimize(self.large.gradient(0), self.large.x0, max_evals=1000)

    def track_evaluations_for_rosenbrock(self) -> int:
        return nq.minimize(scipy.optimize.rosen_der, [-1.2, 1]).njev

    track_evaluations_for_rosenbrock.unit = "evaluations"
