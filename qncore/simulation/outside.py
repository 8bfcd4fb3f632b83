"""A user's direction rule within the compiled loop.

A compiled rule is called through its address, so the loop is compiled once for all of them, and
stays in the cache. A Python rule is called between two calls of the loop.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from qncore.base.addresses import caller
from qncore.base.arrays import Array, Integers, Record
from qncore.base.jit import inlined, jit
from qncore.base.vectors import dot, largest, scaled
from qncore.directions.directions import Memory

NO_RULE, IN_PYTHON = 0, 1  # in place of an address

_VECTOR = types.float64[::1]
# Of the function at that address: (state, step, α, g, g₋, p, x, samples, recorded).
# It replaces p by the new direction, and fills `recorded`. Only the samples are padded.
SIGNATURE = types.void(
    types.intp, types.int64, types.float64, *[_VECTOR] * 4, types.float64[:, ::1], _VECTOR
)


class Outside(NamedTuple):
    address: int
    states: Integers  # (lanes,): the address of each lane's attributes
    samples: Array  # (lanes, S, n); with no rows unless the rule reads them
    recorded: Array  # (lanes, steps, numbers)


def outside(address: int, lanes: int, steps: int, numbers: int) -> Outside:
    recorded = np.full((lanes, steps, numbers), np.nan)
    return Outside(address, np.zeros(lanes, np.intp), np.empty((lanes, 0, 0)), recorded)


_call = caller(SIGNATURE)


@jit
def settle(state: Record, p: Array, g: Array) -> None:
    """Restart from −g if the rule's direction is not finite."""
    if not math.isfinite(dot(p, p)) and not math.isfinite(largest(p)):
        state.restarts += 1
        scaled(p, -1.0, g)


@inlined
def direct(rule: Outside, m: Memory, lane: int, x: Array) -> None:
    """Replace p by the compiled rule's direction at x, which has no padding."""
    state, n = m.state[lane], len(x)
    k, p = state.step, m.p[lane]
    g, before = m.g[lane, k % 2], m.g[lane, 1 - k % 2]
    samples, row = rule.samples[lane], rule.recorded[lane, min(k, rule.recorded.shape[1] - 1)]
    _call(
        rule.address, (rule.states[lane], k, state.alpha, g[:n], before[:n], p[:n], x, samples, row)
    )
    settle(state, p, g)
