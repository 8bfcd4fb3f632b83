"""Algorithm 1: the exact line search, the stopping tests, and the loop over steps."""

import math
from typing import Any, NamedTuple

import numpy as np

from qncore import directions
from qncore.arrays import Array, Record, round_up, zeros
from qncore.directions import Memory, Rule
from qncore.jit import inlined, jit, reduction
from qncore.products import PANEL, Hessian, hessian_product
from qncore.sampling import Sampler, observe
from qncore.status import RUNNING, Status
from qncore.vectors import dot, largest, scaled, scaled_sum

_EPS = float(np.finfo(np.float64).eps)
_TINY = 1e-290  # a product below this may have lost digits to underflow

TRACE_VECTORS = ("x", "p", "g")
TRACE_SCALARS = ("alpha", "gamma", "rho", "descent", "certified")

_PROGRESS = np.dtype(
    [("seed", np.uint64), ("status", np.int64), ("stale", np.int64)]
    + [(name, np.float64) for name in ("tol", "rtol", "peak", "curvature")]
)


class Run(NamedTuple):
    progress: Any  # (lanes,) of _PROGRESS
    c: Array
    x: Array  # (lanes, n)
    true: Array  # (lanes, n): the true gradient
    product: Array  # (lanes, n or a little more): H p, or H x while `stale`
    norms: Array  # (lanes, maxiter + 1)
    trace_vectors: Array  # lane 0's, one row a step; no rows without a trace
    trace_scalars: Array


def start(
    c: Array, x0: Array, seeds: Any, tol: float, rtol: float, maxiter: int, trace: bool
) -> Run:
    """Runs that stop at ‖g‖ ≤ max(tol, rtol·‖g₀‖)."""
    lanes, n, traced = len(seeds), len(c), maxiter if trace else 0
    progress = np.zeros(lanes, _PROGRESS)
    progress["seed"], progress["status"], progress["stale"] = seeds, RUNNING, True
    progress["tol"], progress["rtol"] = tol, rtol
    x = zeros(lanes, n)
    x[:] = x0
    return Run(
        progress,
        c,
        x,
        zeros(lanes, n),
        zeros(lanes, round_up(n, PANEL)),
        zeros(lanes, maxiter + 1),
        zeros(traced, len(TRACE_VECTORS), n),
        zeros(traced, len(TRACE_SCALARS)),
    )


@reduction
def _along(p: Array, Hp: Array, true: Array) -> tuple[float, float, float]:
    slope = curvature = pp = 0.0
    for i in range(len(p)):
        slope += p[i] * true[i]
        curvature += p[i] * Hp[i]
        pp += p[i] * p[i]
    return slope, curvature, pp


@reduction
def _move(x: Array, true: Array, alpha: float, p: Array, Hp: Array) -> tuple[float, float]:
    gg = xx = 0.0
    for i in range(len(x)):
        x_i, g_i = x[i] + alpha * p[i], true[i] + alpha * Hp[i]
        x[i], true[i] = x_i, g_i
        gg += g_i * g_i
        xx += x_i * x_i
    return math.sqrt(gg), math.sqrt(xx)


@jit
def _diagnose(p: Array, Hp: Array) -> int:
    """Why pᵀHp is not safely positive."""
    size, image = largest(p), largest(Hp)
    if size == 0.0:  # the noise cancelled the gradient: stay here, and draw again
        return RUNNING
    if size * image < _TINY / _EPS and (image > 0.0 or size < _EPS):
        return Status.UNDERFLOW.value
    return Status.NOT_POSITIVE_DEFINITE.value


@jit
def _record(
    vectors: Array, scalars: Array, state: Record, x: Array, p: Array, g: Array, true: Array
) -> None:
    """One row of the trace, but for α."""
    scaled(vectors[0], 1.0, x)
    scaled(vectors[1], 1.0, p)
    scaled(vectors[2], 1.0, g)
    noise = 0.0
    for i in range(len(g)):
        noise += (g[i] - true[i]) * (g[i] - true[i])
    scalars[1], scalars[2] = state.gamma, state.rho
    scalars[3] = dot(true, p) < 0.0
    scalars[4] = math.sqrt(noise) * math.sqrt(dot(p, p)) < -dot(g, p)  # Proposition 1


@inlined
def advance(run: Run, m: Memory, lane: int) -> None:
    """Take the exact step along p (eqn-exactlinesearch), given H p in `run.product`."""
    progress, state = run.progress[lane], m.state[lane]
    x, true, p, Hp = run.x[lane], run.true[lane], m.p[lane], run.product[lane]
    slope, curvature, pp = _along(p, Hp, true)
    alpha = -slope / curvature
    if curvature <= _TINY:
        alpha, progress.status = 0.0, _diagnose(p, Hp)
    if not math.isfinite(curvature + alpha * math.sqrt(pp)):
        progress.status = Status.NOT_FINITE.value
    if progress.status != RUNNING:
        return
    k = state.step
    if len(run.trace_scalars):
        _record(run.trace_vectors[k], run.trace_scalars[k], state, x, p, m.g[lane, k % 2], true)
        run.trace_scalars[k, 0] = alpha
    norm, size = _move(x, true, alpha, p, Hp)
    directions.accept(state, alpha)
    run.norms[lane, k + 1] = norm

    # The recurrence g += αHp drifts from Hx + c by about this much, so below it, and before any
    # stop, the gradient is computed afresh. `curvature` is the best lower bound on ‖H‖ so far.
    progress.peak = max(progress.peak, norm)
    if pp > 0.0 and curvature > progress.curvature * pp:
        progress.curvature = curvature / pp
    drift = 16 * _EPS * (progress.peak + progress.curvature * size)
    last = k + 2 == run.norms.shape[1]
    progress.stale = last or not max(progress.tol, drift) < norm < math.inf
    # q never rises, so ‖g‖ ≤ √cond(H)·‖g₀‖. Steepest descent can run off a saddle with pᵀHp > 0.
    if norm * _EPS > run.norms[lane, 0] and norm > drift:
        progress.status = Status.NOT_POSITIVE_DEFINITE.value


@inlined
def refresh(run: Run, lane: int, step: int) -> None:
    """Replace the recurrence by Hx + c, given H x in `run.product`, and test for a stop."""
    progress, true = run.progress[lane], run.true[lane]
    scaled_sum(true, run.c, 1.0, run.product[lane])
    square = dot(true, true)
    norm = math.sqrt(square)
    if square < _TINY:  # an upper bound, lest underflow pass for convergence
        norm = largest(true) * math.sqrt(len(true))
    run.norms[lane, step] = progress.peak = norm
    progress.stale = False
    if step == 0:
        progress.tol = max(progress.tol, progress.rtol * norm)
    if progress.status != RUNNING:
        return
    if not math.isfinite(norm):
        progress.status = Status.NOT_FINITE.value
    elif norm <= progress.tol:
        progress.status = Status.CONVERGED.value
    elif step + 1 == run.norms.shape[1]:
        progress.status = Status.MAXITER.value


@inlined
def sample(noise: Sampler, run: Run, m: Memory, lane: int) -> None:
    """Draw this step's noisy gradients into `m`."""
    step = m.state[lane].step
    wanted = m.settings.scenarios if m.settings.rule == Rule.CSA else 0
    mean, seed = m.g[lane, step % 2], run.progress[lane].seed
    observe(noise, seed, step, run.true[lane], mean, m.scenarios[:wanted])


@jit
def iterate(H: Hessian, noise: Sampler, run: Run, m: Memory, steps: int) -> bool:
    """Take up to `steps` more steps in every lane. Return whether all have stopped."""
    lanes = len(run.progress)
    for _ in range(steps):
        running = False
        for lane in range(lanes):
            if run.progress[lane].stale:
                hessian_product(H, run.x[lane : lane + 1], run.product[lane : lane + 1])
                refresh(run, lane, m.state[lane].step)
            if run.progress[lane].status == RUNNING:
                running = True
                sample(noise, run, m, lane)
                directions.next_direction(m, lane)
        if not running:
            return True
        hessian_product(H, m.p, run.product)
        for lane in range(lanes):
            if run.progress[lane].status == RUNNING:
                advance(run, m, lane)
    return False
