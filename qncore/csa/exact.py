"""Model CSA with scenarios to drop: a branch and bound that needs no big-M.

Dropping a scenario that is not active at the optimum changes nothing. So a node has one child for
each active scenario: the j-th child drops the j-th and keeps those before it for good. Every node
is feasible, and the scenarios kept for good bound the remaining children from below. The
leaves under a node are bounded all at once, which rules out most of them unsolved.
"""

from typing import NamedTuple

import numpy as np

from qncore.base.arrays import Array, Integers, padded, zeros
from qncore.base.jit import jit
from qncore.base.vectors import fill
from qncore.csa.convex import Envelope, Role, evaluate, minimise, rounded_down, runners_up

_DROPPED, _FREE, _KEPT = int(Role.DROPPED), int(Role.FREE), int(Role.KEPT)
_TOO_FAR = 1e50  # a bound beyond this is no place to start: f could overflow there
SUM_ROWS = 6


class Tree(NamedTuple):
    children: Integers  # (drop, scenarios): at each depth, the scenarios to try dropping
    cursor: Integers  # (drop, 2): how many of them are tried, and how many there are
    rank: Array  # by which they are ordered, least first; for leaves, a lower bound
    sums: Array  # (SUM_ROWS, scenarios) of scratch
    second: Integers  # each row's runner-up
    best: Integers  # the roles in the best solution


def tree(scenarios: int, drop: int, rows: int) -> Tree:
    children, cursor = zeros(drop, scenarios, dtype=np.int64), zeros(drop, 2, dtype=np.int64)
    floats, second = np.zeros((1 + SUM_ROWS, scenarios)), np.zeros(padded(rows), np.int64)
    return Tree(children, cursor, floats[0], floats[1:], second, np.zeros(scenarios, np.int64))


@jit
def _rank_by_gain(e: Envelope, t: Tree, rows: int, gamma: float) -> None:
    """Put first the scenario whose loss lowers f(γ) most, so that the first dive is greedy."""
    fill(t.rank, 0.0)
    for i in range(rows):
        runner_up = e.a[t.second[i], i] + gamma * e.b[t.second[i], i]
        t.rank[e.active[0, i]] -= max(0.0, e.peak[i] * e.peak[i] - runner_up * runner_up)


@jit
def _rank_by_bound(e: Envelope, t: Tree, rows: int, lower: float, gamma: float) -> None:
    """Bound f without each scenario from below, by the quadratic that the runners-up then give.

    That is Σ(r + b·s)² at γ + s, so it takes Σr², Σrb and Σb². These are only ever added up,
    because the scenario that is left out may dwarf the rest.
    """
    count, sums = len(e.role), t.sums
    for k in range(SUM_ROWS):
        fill(sums[k], 0.0)
    for i in range(rows):  # by the row's owner: the sums without it, and then those with it
        owner = e.active[0, i]
        for k, w in ((0, t.second[i]), (3, owner)):
            b = e.b[w, i]
            r = e.a[w, i] + gamma * b
            sums[k, owner] += r * r
            sums[k + 1, owner] += r * b
            sums[k + 2, owner] += b * b
    for k in range(3):
        before = after = 0.0
        for w in range(count):
            sums[k, w] += before
            sums[k, count - 1 - w] += after
            before, after = before + sums[3 + k, w], after + sums[3 + k, count - 1 - w]
    for w in range(count):
        rr, rb, bb = sums[0, w], sums[1, w], sums[2, w]
        s = max(-rb / bb, lower - gamma)
        bound = rounded_down(rr, rows + count) + s * (2.0 * rb + s * bb)
        t.rank[w] = bound if 0.0 < bound < np.inf else 0.0


@jit
def _branch(
    e: Envelope, t: Tree, rows: int, depth: int, lower: float, gamma: float, ends: int
) -> None:
    """List a node's children, the most promising first."""
    runners_up(e, rows, gamma, t.second)
    if depth + 1 < len(t.children):
        _rank_by_gain(e, t, rows, gamma)
    else:
        _rank_by_bound(e, t, rows, lower, gamma)
    is_active = t.sums[0]
    fill(is_active, 0.0)
    for end in range(ends):
        for i in range(rows):
            is_active[e.active[end, i]] = 1.0
    children, count = t.children[depth], 0
    for w in range(len(e.role)):
        if is_active[w] and e.role[w] == _FREE:
            place = count
            while place > 0 and t.rank[children[place - 1]] > t.rank[w]:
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
        ceiling = best if depth + 1 == drop else np.inf  # only a leaf's optimum may go unfound
        gamma, value, ends = minimise(e, rows, free, lower, gamma, ceiling)
        nodes += 1
        if value < best or nodes == 1:
            best_gamma, best = gamma, value
            _copy(t.best, e.role)
        if depth + 1 < drop and 0.0 < best < np.inf:
            depth += 1
            _branch(e, t, rows, depth, lower, gamma, ends)

        while depth >= 0:  # back up to a node that has a child worth trying
            tried, count = t.cursor[depth, 0], t.cursor[depth, 1]
            if tried > 0:
                e.role[t.children[depth, tried - 1]] = _KEPT
            if tried < count and depth + 1 == drop:
                if t.rank[t.children[depth, tried]] < best:
                    break
                nodes += count - tried  # the other leaves have higher bounds still
            elif tried < count and (
                tried == 0 or not minimise(e, rows, kept, lower, gamma, best)[1] >= best
            ):
                break
            for j in range(tried):
                e.role[t.children[depth, j]] = _FREE
            depth -= 1
        if depth < 0 or nodes >= max_nodes:
            gamma, best = _prefer_zero(e, t, rows, lower, best_gamma, best)
            return gamma, best, depth < 0 or best == 0.0
        e.role[t.children[depth, t.cursor[depth, 0]]] = _DROPPED
        t.cursor[depth, 0] += 1
