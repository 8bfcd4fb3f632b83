"""The stages of `minimize` on a compiled oracle, for as long as they need no decision.

Each takes one batch at least, and begins none that the budget cannot finish.
"""

import math
from typing import Any

from qncore.averaging.average import blocks_in_use
from qncore.averaging.step import answer, parts_at, step
from qncore.base.arrays import Array, Record
from qncore.base.jit import jit
from qncore.base.vectors import dot, largest
from qncore.directions import directions, secant
from qncore.directions.directions import Memory
from qncore.oracle.compiled import run_at, sample_rows


@jit
def _ends_a_step(address: int, calls: int) -> bool:
    """Whether the study takes its next entry within so many calls."""
    c = run_at(address).counts
    return -c.used % c.samples < calls


@jit
def average(
    address: int, parts: int, tuning: Record, count: int, samples: Array, white: Array
) -> tuple[int, bool, int]:
    """Return as `step` does, with the number of batches. The first has `count` points."""
    run, known, batches = run_at(address), 0, 0
    it, _, _, _, feasible, blocks, _ = parts_at(parts)
    c, counts = run.counts, blocks.counts
    while True:
        if _ends_a_step(address, count):
            answer(parts, tuning, white, known, run.reported)
            c.has_news, known = 1, 0 if feasible.bounded else blocks_in_use(counts) - 1
        sample_rows(address, it.points[:count], samples)
        oldest = counts[0]
        count, due = step(parts, tuning, samples[:count])
        known *= counts[0] == oldest  # or the blocks have merged
        c.iterations, batches = c.iterations + 1, batches + 1
        if due or c.used + count > c.budget:
            return count, due, batches


@jit
def search(
    address: int, s: Record, v: Array, points: Array, m: Memory, samples: Array, ends: Any
) -> None:
    """The paper's steps, while the gradient is noisy and above, and x within, the two `ends`."""
    run, (floor, horizon) = run_at(address), ends
    c = run.counts
    while True:
        if _ends_a_step(address, s.asked):
            run.report(v[secant.X])
        sample_rows(address, points[: s.asked], samples)
        good = secant.tell(s, v, points, m, samples[: s.asked])
        if good:
            directions.next_direction(m, 0)
            secant.aim(s, v, points, m, samples[:good])
        c.iterations = s.steps
        finite = largest(points[0]) < math.inf and largest(points[1]) < math.inf
        within = dot(v[secant.G], v[secant.G]) > floor**2 and secant.travelled(v) <= horizon
        if not (finite and within and s.noise and 0 < s.asked <= c.budget - c.used):
            return
