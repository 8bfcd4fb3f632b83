"""What a study adds to a solver's own time. Run this module to print it."""

import time
from typing import Any, ClassVar

import numpy as np

import noisyqn as nq

N, CALLS = 100, 10_000


class _Idle:
    """Asks for a gradient and reports a point, again and again."""

    def solve(self, oracle: Any) -> None:
        while True:
            oracle.gradient(oracle.x0)
            oracle.report(oracle.x0)


class OracleCall:
    params: ClassVar = (["own", "gaussian", "uniform", "student-t"], [20, 1])
    param_names: ClassVar = ["noise", "samples"]

    def track_microseconds(self, noise: str, samples: int) -> float:
        """The problem's functions do nothing, so all of the time is the study's."""
        zero = np.zeros(N)
        own = {"sample": lambda x, rng: zero, "limit": 1.0} if noise == "own" else {}
        problem = nq.Problem(lambda x: 0.0, lambda x: zero, zero, minimum=0.0, **own)
        model, seconds = None if own else f"{noise}:std=1", []
        for _ in range(5):
            start = time.process_time()
            nq.study.run(problem, _Idle(), model, 1, samples=samples, maxiter=CALLS // samples)
            seconds.append(time.process_time() - start)
        return min(seconds) / CALLS * 1e6

    track_microseconds.unit = "µs"


if __name__ == "__main__":
    for kind in OracleCall.params[0]:
        times = (f"{OracleCall().track_microseconds(kind, s):5.1f}" for s in OracleCall.params[1])
        print(f"{kind:10}", *times, "µs a call, with 20 samples a step and with 1")
