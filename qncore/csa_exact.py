"""Model CSA with scenarios to drop: a branch and bound that needs no big-M.

Dropping a scenario that is not active at the optimum changes nothing. So a node has one child for
each active scenario: the j-th child drops the j-th and keeps those before it for good. Every node
is feasible, and the scenarios kept for good bound the remaining children from below.
"""

from typing import NamedTuple

import numpy as np

from qncore.arrays import Array, Integers, zeros
from qncore.csa_convex import Envelope, Role, evaluate, minimise
from qncore.jit import jit
from qncore.vectors import fill

_DROPPED, _FREE, _KEPT = int(Role.DROPPED), int(Role.FREE), int(Role.KEPT)
_TOO_FAR = 1e50  # a bound beyond this is no place to start: f could overflow there


class Tree(NamedTuple):
    children: Integers  # (drop, scenarios): at each depth, the scenarios to try dropping
    cursor: Integers  # (drop, 2): how many of them are tried, and how many there are
    gain: Array
    best: Integers  # the roles in the best solution


def tree(scenarios: int, drop: int) -> Tree:
    children, cursor = zeros(drop, scenarios, dtype=np.int64), zeros(drop, 2, dtype=np.int64)
    return Tree(children, cursor, zeros(scenarios), zeros(scenarios, dtype=np.int64))


@jit
def _branch(e: Envelope, t: Tree, rows: int, depth: int, gamma: float, ends: int) -> None:
    """List a node's children, the most promising first, so that the first dive is greedy."""
    fill(t.gain, -1.0)
    for end in range(ends):
        for i in range(rows):
            w = e.active[end, i]
            if e.role[w] == _FREE:
                t.gain[w] = 0.0
    if depth + 1 < len(t.children):  # leaves are all visited anyway
        for i in range(rows):
            w, runner_up = e.active[0, i], 0.0
            if e.role[w] == _FREE:
                for other in range(len(e.role)):
                    if other != w and e.role[other] != _DROPPED:
                        runner_up = max(runner_up, abs(e.a[other, i] + gamma * e.b[other, i]))
                t.gain[w] += max(0.0, e.peak[i] * e.peak[i] - runner_up * runner_up)
    children, count = t.children[depth], 0
    for w in range(len(e.role)):
        if t.gain[w] >= 0.0:
            place = count
            while place > 0 and t.gain[children[place - 1]] < t.gain[w]:
                children[place] = children[place - 1]
                place -= 1
            children[place] = w
            count += 1
    t.cursor[depth, 0], t.cursor[depth, 1] = 0, count


@jit
def _copy(out: Integers, roles: Integers) -> None:
    for w in range(len(out)):
        out[w] = roles[w]


@jit
def _prefer_zero(
    e: Envelope, t: Tree, rows: int, lower: float, gamma: float, value: float
) -> tuple[float, float]:
    """Where f is flat, take γ = 0, or the bound if that excludes 0."""
    for w in range(len(e.role)):
        if e.b[w, rows - 1] == 0.0:  # f can be flat only if every row has a zero slope
            _copy(e.role, t.best)
            at_zero = evaluate(e, rows, np.int64(_FREE), max(0.0, lower))[0]
            return (max(0.0, lower), at_zero) if at_zero <= value else (gamma, value)
    return gamma, value


@jit
def solve(
    e: Envelope, t: Tree, rows: int, lower: float, max_nodes: int
) -> tuple[float, float, bool]:
    """Return γ, its objective, and whether it is proven optimal. `t.best` says what is dropped."""
    free, kept = np.int64(_FREE), np.int64(_KEPT)  # as literals they would compile twice
    drop = len(t.children)
    for w in range(len(e.role)):
        e.role[w] = t.best[w] = _FREE
    best_gamma, best = 0.0, np.inf
    gamma = lower if lower > -_TOO_FAR else 0.0  # the optimum is usually on the bound
    depth, nodes = -1, 0
    while True:
        gamma, value, ends = minimise(e, rows, free, lower, gamma)
        nodes += 1
        if value < best or nodes == 1:
            best_gamma, best = gamma, value
            _copy(t.best, e.role)
        if depth + 1 < drop and 0.0 < best < np.inf:
            depth += 1
            _branch(e, t, rows, depth, gamma, ends)

        while depth >= 0:  # back up to a node that has a child worth trying
            tried, count = t.cursor[depth, 0], t.cursor[depth, 1]
            if tried > 0:
                e.role[t.children[depth, tried - 1]] = _KEPT
            bounded = 0 < tried < count and depth + 1 < drop  # a leaf costs less than its bound
            if tried < count and not (bounded and minimise(e, rows, kept, lower, gamma)[1] >= best):
                break
            for j in range(tried):
                e.role[t.children[depth, j]] = _FREE
            depth -= 1
        if depth < 0 or nodes >= max_nodes:
            gamma, best = _prefer_zero(e, t, rows, lower, best_gamma, best)
            return gamma, best, depth < 0 or best == 0.0
        e.role[t.children[depth, t.cursor[depth, 0]]] = _DROPPED
        t.cursor[depth, 0] += 1
