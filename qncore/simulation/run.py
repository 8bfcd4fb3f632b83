"""The state of some runs in lockstep, one a lane, apart from what their method remembers."""

from typing import Any, NamedTuple

import numpy as np

from qncore.base import simd
from qncore.base.arrays import Array, zeros
from qncore.base.jit import inlined
from qncore.directions.directions import Memory
from qncore.sampling.philox import Words, schedule
from qncore.sampling.sampling import Kind, Sampler
from qncore.simulation.outside import Outside
from qncore.simulation.search import Search
from qncore.status import RUNNING

TRACE_VECTORS = ("x", "p", "g")
TRACE_SCALARS = ("alpha", "gamma", "rho", "descent", "certified")

_PROGRESS = np.dtype(
    [("status", np.int64), ("stale", np.int64)]
    + [
        (name, np.float64)
        for name in ("tol", "rtol", "peak", "curvature", "longest", "blur", "widest")
    ]
)


class Run(NamedTuple):
    """Vectors are padded, as in `Memory`."""

    search: int
    rule: Outside
    progress: Any  # (lanes,) of _PROGRESS
    keys: Words  # each lane's, for its noise
    ahead: Array  # (lanes, two packs): see `observe_short`
    c: Array
    diagonal: Array  # H's, if `advance` is to multiply by it; else empty
    x: Array  # (lanes, n)
    true: Array  # (lanes, 1 or 2, n): the true gradient, see `true_row`
    product: Array  # (lanes, n): H p, or H x while `stale`
    norms: Array  # (lanes, maxiter + 1)
    solution: Array  # the minimiser, if `gaps` are to be recorded; else empty
    gaps: Array  # q(x) − q(x*), shaped as `norms`; or (lanes, 0)
    trace_vectors: Array  # lane 0's, one row a step; no rows without a trace
    trace_scalars: Array


def start(
    c: Array,
    x0: Array,
    seeds: Any,
    noise: Sampler,
    m: Memory,
    *,
    maxiter: int,
    search: Search,
    rule: Outside,
    trace: bool,
    diagonal: Array | None,
    minimiser: Array | None,
) -> Run:
    """Runs at x0, for the caller to give `tol` and `rtol` in `progress`."""
    (lanes, length), traced = m.p.shape, maxiter if trace else 0
    progress = np.zeros(lanes, _PROGRESS)
    progress["status"], progress["stale"] = RUNNING, True
    x, linear = zeros(lanes, length), zeros(length)
    x[:, : len(c)], linear[: len(c)] = x0, c
    solution = zeros(0 if minimiser is None else length)
    if minimiser is not None:
        solution[: len(c)] = minimiser
    return Run(
        int(search),
        rule,
        progress,
        schedule(seeds),
        np.zeros((lanes, 2 * simd.WIDTH)),
        linear,
        np.empty(0) if diagonal is None else diagonal,
        x,
        m.g if noise.kind == Kind.NONE else zeros(lanes, 1, length),
        zeros(lanes, length),
        np.zeros((lanes, maxiter + 1)),
        solution,
        np.zeros((lanes, 0 if minimiser is None else maxiter + 1)),
        np.zeros((traced, len(TRACE_VECTORS), len(c))),
        np.zeros((traced, len(TRACE_SCALARS))),
    )


@inlined
def true_row(true: Array, step: int) -> int:
    """The row of `true` in use. Without noise it is `Memory.g` itself, which saves a copy."""
    return step & (true.shape[1] - 1)
