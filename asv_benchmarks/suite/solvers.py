"""Each solver of a study: the time of a run, and where it ends."""

import time
from typing import ClassVar

import numpy as np

import noisyqn as nq

timer = time.process_time

BASELINES = "sgd:rate=1e-3 adam scipy bfgs-e l-bfgs-e sp-bfgs"
BASELINES += " soft-qn res olbfgs sqn multi-batch vite slbfgs"
_ROUNDING = 1e-14  # a smaller gap is luck
PROBLEMS = {
    "ARWHEAD": ("classic:ARWHEAD_n100", "gaussian:std=0.01"),
    "logistic": ("workload:logistic, breast cancer, standardised", None),
}


class Solvers:
    params: ClassVar = (["minimize", "ml-bfgs", *BASELINES.split()], list(PROBLEMS))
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
        return float(np.exp(np.log(np.maximum(self.gaps(solver, problem, 16), _ROUNDING)).mean()))

    track_gap.unit = "f − f*"
