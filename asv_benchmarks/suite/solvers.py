"""Each solver of a study: the time of a run, and where it ends."""

import time
from typing import ClassVar

import numpy as np

import noisyqn as nq

timer = time.process_time

PROBLEMS = {
    "quadratic": ("random:n=100", "gaussian:std=0.01"),
    "logistic": ("workload:logistic, breast cancer, standardised", None),
}


class Solvers:
    params: ClassVar = (["minimize", "sgd", "adam", "bfgs-e", "scipy"], list(PROBLEMS))
    param_names: ClassVar = ["solver", "problem"]

    def setup(self, solver: str, problem: str) -> None:
        self.gaps(solver, problem, 1)

    def gaps(self, solver: str, problem: str, seeds: int) -> np.ndarray:
        name, noise = PROBLEMS[problem]
        data = nq.study.run(name, solver, noise, seeds, workers=1, maxiter=100, progress=False)
        return data.gap.values[..., -1]

    def time_a_run(self, solver: str, problem: str) -> None:
        self.gaps(solver, problem, 1)

    def track_gap(self, solver: str, problem: str) -> float:
        return float(np.exp(np.log(self.gaps(solver, problem, 16)).mean()))

    track_gap.unit = "f − f*"
