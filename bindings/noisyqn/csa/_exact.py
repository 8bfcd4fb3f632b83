"""The compiled solver, for one subproblem on its own."""

import math

import numpy as np

from noisyqn._checks import Array
from noisyqn._memory import require_memory
from noisyqn.csa._solution import Solution
from qncore import csa_exact, simd
from qncore.arrays import round_up
from qncore.csa_convex import Role, envelope


def solve(a: Array, b: Array, lower: float, drop: int, max_nodes: int) -> Solution:
    rows, scenarios = a.shape
    require_memory(8 * drop * scenarios, f"A search that drops {drop} scenarios", "lower drop")
    padded = np.zeros((2, scenarios, round_up(rows, simd.WIDTH)))
    padded[0, :, :rows], padded[1, :, :rows] = a.T, b.T
    data = envelope(padded[0], padded[1], scenarios)
    tree = csa_exact.tree(scenarios, drop)
    gamma, objective, optimal = csa_exact.solve(data, tree, rows, lower, max_nodes)
    dropped = tuple(np.flatnonzero(tree.best == Role.DROPPED).tolist())
    return Solution(gamma, objective, dropped, optimal and math.isfinite(objective))
