"""Model CSA through Ipopt: scale, relax, round, and solve again on the scenarios kept."""

import math

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.csa._nlp import Lines, Program, possible_lines
from noisyqn.csa._solution import Solution

_GAP = 1e-8  # the relative duality gap that counts as optimal
_ROUNDS = 5  # of rescaling at the last answer; all but degenerate problems need one
_GRID = 17
_TIGHTENING = (0.0, 0.1)  # the complementarity term's weight, in an objective of about 1
_SPARE_RELIEF = 0.02  # as a share of the row's quantile, for the lines that matter as x moves


def solve(a: Array, b: Array, lower: float, drop: int) -> Solution:
    best = _scenario_qp(a, b, lower)
    if drop == 0 or best.objective == 0.0:
        return best
    for dropped in _relaxation(a, b, lower, drop, best):
        found = _scenario_qp(np.delete(a, dropped, 1), np.delete(b, dropped, 1), lower)
        if found.objective < best.objective:
            best = Solution(found.gamma, found.objective, dropped, optimal=False)
    return Solution(best.gamma, best.objective, best.dropped, optimal=best.objective == 0.0)


def _peaks(a: Array, b: Array, gamma: float) -> Array:
    return np.abs(a + gamma * b).max(axis=1)


def _objective(a: Array, b: Array, gamma: float) -> float:
    with np.errstate(over="ignore"):  # a bound far away is simply a bad candidate
        return float(np.square(_peaks(a, b, gamma)).sum())


def _scaled(a: Array, b: Array, centre: float, value: float) -> tuple[Array, Array, float]:
    """With γ = centre + unit·x, residuals in which the objective at x = 0 is 1 and slopes are ≤ 1.

    Every better point then has |x| ≤ 2.
    """
    size, steepest = math.sqrt(value), np.abs(b).max()
    if steepest == 0.0:
        return a / size, b, 1.0
    return (a + centre * b) / size, b / steepest, float(size / steepest)


def _scenario_qp(a: Array, b: Array, lower: float) -> Solution:
    """Keep every scenario. The answer is optimal only if Ipopt's multipliers prove it."""
    gamma = max(0.0, lower)
    value = _objective(a, b, gamma)
    for _ in range(_ROUNDS):
        rounding = _objective(np.abs(a), np.abs(b), abs(gamma)) * (4 * np.finfo(float).eps) ** 2
        if value <= rounding or not b.any() or value == math.inf:
            return Solution(gamma, value, (), optimal=True)
        offsets, slopes, unit = _scaled(a, b, gamma, value)
        # f is convex, so a coarse grid brackets its minimum and rules out most of the lines.
        grid = np.linspace(max(-2.0, (lower - gamma) / unit), 2.0, _GRID)
        near = int(np.argmin([_objective(offsets, slopes, x) for x in grid]))
        low, high = grid[max(near - 1, 0)], grid[min(near + 1, _GRID - 1)]
        lines = possible_lines(offsets, slopes, low, high, drop=0)
        start = np.append(grid[near], _peaks(offsets, slopes, grid[near]))
        v, multipliers = Program(lines, len(a)).solve(start, low, high, tol=1e-12)

        bound = value * _dual_bound(lines, multipliers, len(a), low, high)
        # An interior method stops just short of the bound, so the bound itself is a candidate.
        for candidate in (max(lower, gamma + unit * float(v[0])), max(lower, gamma - 2 * unit)):
            if (found := _objective(a, b, candidate)) < value:
                gamma, value = candidate, found
        if value - bound <= _GAP * value + math.sqrt(value * rounding):
            return Solution(gamma, value, (), optimal=True)
    return Solution(gamma, value, (), optimal=False)


def _dual_bound(lines: Lines, multipliers: Array, rows: int, low: float, high: float) -> float:
    """The Lagrangian's minimum over t and x. It is below the optimum for any multipliers ≥ 0."""
    weights = np.maximum(multipliers, 0.0)
    t, slope = np.bincount(lines.row, weights, rows) / 2, weights @ lines.b
    return float(weights @ lines.a - t @ t + min(slope * low, slope * high))


def _relaxation(
    a: Array, b: Array, lower: float, drop: int, all_kept: Solution
) -> list[tuple[int, ...]]:
    """The distinct sets to drop that rounding z gives as the relaxation tightens.

    z = 1 lowers a line to the level that its row would have without its `drop` largest residuals.
    That is far tighter than a valid big-M, and safe because z only guides the rounding.
    """
    rows, scenarios = a.shape
    offsets, slopes, unit = _scaled(a, b, all_kept.gamma, all_kept.objective)
    low, high = max(-2.0, (lower - all_kept.gamma) / unit), 2.0
    lines = possible_lines(offsets, slopes, low, high, drop)
    quantile = np.sort(np.abs(offsets), axis=1)[lines.row, -1 - drop]
    relief = np.maximum(lines.a - quantile, 0.0) + _SPARE_RELIEF * quantile
    program = Program(lines, rows, scenarios, drop, relief)
    v = np.concatenate(([0.0], _peaks(offsets, slopes, 0.0), np.full(scenarios, drop / scenarios)))
    sets = []
    for weight in _TIGHTENING:
        program.weight = weight
        v, _ = program.solve(v, low, high, tol=1e-5)
        sets.append(tuple(sorted(np.argsort(-v[program.z])[:drop].tolist())))
    return list(dict.fromkeys(sets))
