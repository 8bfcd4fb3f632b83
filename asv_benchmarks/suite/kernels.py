"""Each kernel alone, at n = 100 and S = 20, repeated in compiled code to hide the call."""

import functools
import time
from typing import Any, ClassVar

import numba
import numpy as np

import noisyqn as nq
from noisyqn.methods import _methods
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from qncore.directions import directions, lowrank
from qncore.sampling import philox, variates
from qncore.simulation import loop, products

from . import inputs

timer = time.process_time

TIMES = 1000


@functools.cache
def _repeater(kernel: Any) -> Any:
    @numba.njit(_nrt=False)
    def repeat(arguments: Any) -> Any:
        for _ in range(TIMES - 1):
            kernel(*arguments)
        return kernel(*arguments)

    return repeat


def repeated(kernel: Any, *arguments: Any) -> Any:
    """A function that calls the kernel TIMES times."""
    call = functools.partial(_repeater(kernel), arguments)
    call()
    return call


def midway(method: str, noise: str, lanes: int = 1) -> Lockstep:
    problem = nq.problems.random_quadratic()
    plan = Plan.checked(problem, _methods.resolve(method), nq.noise.resolve(noise), 20, 0, 500)
    state = Lockstep(plan, range(lanes))
    state.iterate(250)
    return state


class Kernels:
    params: ClassVar = [
        "philox",
        "normals",
        "dense product, one run",
        "dense product, 16 runs",
        "sparse product",
        "rank-two update",
        "CSA rows, K = 10",
        "CSA rows, K = 250",
    ]
    param_names: ClassVar = ["kernel"]

    def setup(self, name: str) -> None:
        s = midway("ccqn" if "250" in name else "lm-ccqn", "gaussian:std=1e-2", 16)
        noise, m, out, H = s.sampler, s.memory, s.run.product, s.plan.problem.backend.packed
        calls = {
            "philox": (philox.fill_words, noise.words, s.run.keys[0], 1, 2, 0),
            "normals": (variates.normals, noise.words, noise.scratch[0]),
            "dense product, one run": (products.hessian_product, H, m.p[:1], out, False, True),
            "dense product, 16 runs": (products.hessian_product, H, m.p, out, False, True),
            "sparse product": (
                products.hessian_product,
                inputs.laplacian(10).backend.packed,
                m.p[:1],
                out,
                False,
                True,
            ),
            "rank-two update": (lowrank.combine, m.p[0], *m.g[0], (-1.0, 0.1, 0.5)),
        }
        self.call = repeated(*calls.get(name, (directions.pose, m, 0, True)))

    def time_thousand_calls(self, name: str) -> None:
        self.call()


class Sampling:
    params: ClassVar = (["gaussian", "relative", "uniform", "student-t"], ["ml-bfgs", "lm-ccqn"])
    param_names: ClassVar = ["noise", "method"]

    def setup(self, noise: str, method: str) -> None:
        s = midway(method, f"{noise}:std=1e-2")
        self.call = repeated(loop.sample, s.sampler, s.run, s.memory, np.int64(0))

    def time_thousand_steps(self, noise: str, method: str) -> None:
        self.call()
