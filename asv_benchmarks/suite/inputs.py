"""Inputs that the asv suite and the comparison with peers share."""

from typing import Any

import numpy as np
import scipy.sparse

import noisyqn as nq
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from qncore.base.arrays import padded
from qncore.csa import convex as csa_convex
from qncore.csa import exact as csa_exact

STD, SAMPLES, STEPS = 1e-2, 20, 500
NOISE = nq.noise.Gaussian(std=STD)
LOWER = 1e-6 - 1


def laplacian(side: int) -> nq.Quadratic:
    """The five-point stencil on a square grid: n = side²."""
    line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return nq.Quadratic(scipy.sparse.kronsum(line, line), np.ones(side**2), name="laplacian")


def subproblems(window: int | None, steps: int = STEPS) -> list[tuple[np.ndarray, np.ndarray]]:
    """a and b of each step of a real run, from step 11 on."""
    problem = nq.problems.random_quadratic()
    state = Lockstep(
        Plan.checked(problem, nq.CCQN(window=window), NOISE, SAMPLES, None, steps), [0]
    )
    found, e = [], state.memory.envelope
    for step in range(steps):  # each call poses one more subproblem
        state.memory.squares.fill(np.inf)  # or it would stop at a proof, with rows left out
        state.iterate(1)
        rows = min(step, window or step)
        found.append((e.a[:SAMPLES, :rows].T.copy(), e.b[:SAMPLES, :rows].T.copy()))
    return found[11:]


def interior(cases: list[Any]) -> list[Any]:
    """Those whose optimum is off the bound, which are the hard ones."""
    return [(a, b) for a, b in cases if nq.csa.solve(a, b, lower=LOWER).gamma > LOWER]


def packed(a: np.ndarray, b: np.ndarray, drop: int) -> tuple[Any, Any]:
    """The exact solver's workspace, as a run holds it."""
    rows, scenarios = a.shape
    both = np.zeros((2, scenarios, padded(rows)))
    both[:, :, :rows] = a.T, b.T
    return csa_convex.envelope(both[0], both[1], scenarios), csa_exact.tree(scenarios, drop, rows)


def solve_repeatedly() -> Any:
    """A compiled loop around the exact solver, to time it as a run calls it."""
    import numba

    @numba.njit(_nrt=False)
    def repeat(envelope: Any, tree: Any, rows: int, times: int) -> float:
        total = 0.0
        for _ in range(times):
            total += csa_exact.solve(envelope, tree, rows, LOWER, 10_000)[0]
        return total

    return repeat
