"""Release 0.3.0 stored this study as store-0.3.0. Neither may ever change."""

import numpy as np

import noisyqn as nq


class LoseAtom:
    """On the atoms it ends in a far higher basin."""

    distance = 1e3

    def solve(self, oracle):
        oracle.x0[:3] += self.distance * (len(oracle.x0) > 3)
        return oracle.x0


class Damped:
    line_search = "none"

    def __init__(self, rate):
        self.rate = rate

    def direction(self, seen):
        return -self.rate * seen.g


def sample(x, rng):
    return np.sinh(x) + rng.normal(size=2)


STUDY = {
    "problems": [
        "workload:atoms, Lennard-Jones",
        "workload:logistic, breast cancer, standardised",
        nq.Problem(lambda x: np.cosh(x).sum(), np.sinh, [1, -2], sample, name="cosh"),
    ],
    "methods": [LoseAtom(), Damped(1e-3), "adam"],
    "samples": 4,
    "maxiter": 5,
}
