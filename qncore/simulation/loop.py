"""Algorithm 1: the step, the stopping tests, and the loop over steps."""

import math
from typing import Literal

from qncore.base import simd
from qncore.base.arrays import EPS, TINY, Array, Record
from qncore.base.jit import inlined, jit, reduction
from qncore.base.vectors import dot, largest, scaled, scaled_sum
from qncore.directions import directions
from qncore.directions.directions import Memory, Rule
from qncore.sampling.sampling import Kind, Sampler, is_short, observe, observe_short
from qncore.simulation import outside, projection, search
from qncore.simulation.products import Hessian, diagonal_product, hessian_product
from qncore.simulation.projection import Projection
from qncore.simulation.run import Run, true_row
from qncore.simulation.search import Search
from qncore.status import RUNNING, Status

# The gap follows from each step's slope and curvature at no cost. Once it has fallen to this share
# of its widest, that sum has lost digits, and the gap is measured afresh.
_CANCELLED = 1e-2


@reduction
def _along(p: Array, Hp: Array, true: Array) -> tuple[float, float, float]:
    slope = curvature = pp = 0.0
    for i in range(len(p)):
        slope += p[i] * true[i]
        curvature += p[i] * Hp[i]
        pp += p[i] * p[i]
    return slope, curvature, pp


@inlined
def _along_diagonal(p: Array, diagonal: Array, true: Array) -> tuple[float, float, float]:
    """`_along` for a diagonal H, whose product with p need never be stored."""
    slope = curvature = pp = simd.repeat(0.0)
    for i in range(0, len(p), simd.WIDTH):
        p_i = simd.load(p, i)
        slope, pp = slope + p_i * simd.load(true, i), pp + p_i * p_i
        curvature = curvature + p_i * (simd.load(diagonal, i) * p_i)
    return simd.total(slope), simd.total(curvature), simd.total(pp)


@inlined
def _move(
    x: Array, old: Array, new: Array, alpha: float, p: Array, Hp: Array, diagonal: Array
) -> tuple[float, float]:
    """Step x, and carry the true gradient from `old` to `new`. Return the norms of both."""
    gg = xx = simd.repeat(0.0)
    for i in range(0, len(x), simd.WIDTH):
        p_i = simd.load(p, i)
        image = simd.load(diagonal, i) * p_i if len(diagonal) else simd.load(Hp, i)
        x_i, g_i = simd.load(x, i) + alpha * p_i, simd.load(old, i) + alpha * image
        simd.store(x, i, x_i)
        simd.store(new, i, g_i)
        gg, xx = gg + g_i * g_i, xx + x_i * x_i
    return math.sqrt(simd.total(gg)), math.sqrt(simd.total(xx))


@inlined
def _measure_gap(run: Run, lane: int, step: int, true: Array) -> None:
    """q(x) − q(x*) = ½(x − x*)ᵀg, which unlike the difference keeps its digits near x*.

    It is negative only where g is all rounding error, and then its size is that of the error.
    """
    x, terms = run.x[lane], simd.repeat(0.0)
    for i in range(0, len(x), simd.WIDTH):
        terms = terms + (simd.load(x, i) - simd.load(run.solution, i)) * simd.load(true, i)
    run.gaps[lane, step] = run.progress[lane].widest = 0.5 * abs(simd.total(terms))


@jit
def _diagnose(p: Array, Hp: Array) -> int:
    """Why pᵀHp is not safely positive."""
    size, image = largest(p), largest(Hp)
    if size == 0.0:  # the noise cancelled the gradient: stay here, and draw again
        return RUNNING
    if size * image < TINY / EPS and (image > 0.0 or size < EPS):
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
    scalars[4] = math.sqrt(noise) * math.sqrt(dot(p, p)) < -dot(g, p)  # Proposition 3.1


@inlined
def probe(noise: Sampler, run: Run, m: Memory, lane: int) -> None:
    """Draw the noise of the secant search."""
    progress, k, p = run.progress[lane], m.state[lane].step, m.p[lane]
    t, true = search.spread(progress.longest, p), run.true[lane, true_row(run.true, k)]
    progress.blur = search.blur(noise, run.keys[lane], k, t, p, run.product[lane], true)


@inlined
def advance(run: Run, m: Memory, lane: int) -> None:
    """Take the step along p, given H p or `run.diagonal`, and `probe` for the secant search."""
    progress, state = run.progress[lane], m.state[lane]
    k, x, p, Hp = state.step, run.x[lane], m.p[lane], run.product[lane]
    true = run.true[lane, true_row(run.true, k)]
    if len(run.diagonal):
        slope, curvature, pp = _along_diagonal(p, run.diagonal, true)
    else:
        slope, curvature, pp = _along(p, Hp, true)
    alpha = -slope / curvature  # the exact line search, (1.1)
    if run.search != Search.EXACT:
        alpha = search.inexact_length(run.search, p, m.g[lane, k % 2], curvature + progress.blur)
        progress.longest = max(progress.longest, abs(alpha) * math.sqrt(pp))
    if curvature <= TINY:
        diagonal_product(run.diagonal, p, Hp)
        alpha, progress.status = 0.0, _diagnose(p, Hp)
    if not math.isfinite(curvature + alpha * math.sqrt(pp)):
        progress.status = Status.NOT_FINITE.value
    if progress.status != RUNNING:
        return
    if len(run.trace_scalars):
        _record(run.trace_vectors[k], run.trace_scalars[k], state, x, p, m.g[lane, k % 2], true)
        run.trace_scalars[k, 0] = alpha
    new = run.true[lane, true_row(run.true, k + 1)]
    norm, size = _move(x, true, new, alpha, p, Hp, run.diagonal)
    directions.accept(state, alpha)
    run.norms[lane, k + 1] = norm
    if len(run.solution):
        gap = run.gaps[lane, k] + alpha * (slope + 0.5 * alpha * curvature)
        run.gaps[lane, k + 1], progress.widest = gap, max(progress.widest, gap)
        if not gap > _CANCELLED * progress.widest:
            _measure_gap(run, lane, k + 1, new)

    # The recurrence g += αHp drifts from Hx + c by about this much, so below it, and before any
    # stop, the gradient is computed afresh. `curvature` is the best lower bound on ‖H‖ so far.
    progress.peak = max(progress.peak, norm)
    if pp > 0.0 and curvature > progress.curvature * pp:
        progress.curvature = curvature / pp
    drift = 16 * EPS * (progress.peak + progress.curvature * size)
    last = k + 2 == run.norms.shape[1]
    progress.stale = last or not max(progress.tol, drift) < norm < math.inf
    # Exact steps never raise q, so ‖g‖ ≤ √cond(H)·‖g₀‖. They can run off a saddle with pᵀHp > 0.
    if norm * EPS > run.norms[lane, 0] and norm > drift and run.search == Search.EXACT:
        progress.status = Status.NOT_POSITIVE_DEFINITE.value


@inlined
def refresh(run: Run, m: Memory, lane: int) -> None:
    """Replace the recurrence by Hx + c, given H x in `run.product`, and test for a stop."""
    progress, state = run.progress[lane], m.state[lane]
    step, true = state.step, run.true[lane, true_row(run.true, state.step)]
    scaled_sum(true, run.c, 1.0, run.product[lane])
    if run.search != Search.NONE and progress.blur == 0.0:
        state.leftover = abs(dot(m.p[lane], true))  # the step was exact, so this is rounding error
    square = dot(true, true)
    norm = math.sqrt(square)
    if square < TINY:  # an upper bound, lest underflow pass for convergence
        norm = largest(true) * math.sqrt(len(true))
    run.norms[lane, step] = progress.peak = norm
    if len(run.solution):
        _measure_gap(run, lane, step, true)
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
def _observe(noise: Sampler, run: Run, m: Memory, lane: int, whole: bool) -> None:
    step = m.state[lane].step
    mean, keys, each = m.g[lane, step % 2], run.keys[lane], run.rule.samples[lane]
    if whole and m.settings.rule == Rule.CSA:
        each = m.scenarios[: m.settings.scenarios]
    observe(noise, keys, step, run.true[lane, true_row(run.true, step)], mean, each)


@inlined
def _observe_means(noise: Sampler, run: Run, m: Memory, first: int, last: int) -> None:
    for lane in range(first, last):
        if run.progress[lane].status != RUNNING:
            continue
        if is_short(noise) and not run.rule.samples.shape[1]:
            step = m.state[lane].step
            true, mean = run.true[lane, true_row(run.true, step)], m.g[lane, step % 2]
            observe_short(noise, run.keys[lane], step, true, mean, run.ahead[lane])
        else:
            _observe(noise, run, m, lane, False)


@inlined
def sample(noise: Sampler, run: Run, m: Memory, lane: int) -> None:
    """Draw this step's noisy gradients into `m`."""
    _observe(noise, run, m, lane, True)


@inlined
def _solve(noise: Sampler, run: Run, m: Memory, lane: int, projected: Projection | None) -> None:
    """Draw this step's noise, and find its direction from the subproblem."""
    cheaply = projected is not None and projection.serves(projected, m, lane)
    _observe(noise, run, m, lane, not cheaply)
    if projected is not None and cheaply:
        rows = projection.pose(projected, run.keys[lane], noise.scale, m, lane)
    else:
        rows = directions.pose(m, lane, False)
    directions.solve_and_direct(m, lane, rows)


@inlined
def _direct(run: Run, m: Memory, lane: int, n: int) -> None:
    """Find the direction of a rule that has no subproblem, unless that is left to Python."""
    if run.rule.address == outside.NO_RULE:
        directions.direct(m, lane, 0.0)
    elif run.rule.address != outside.IN_PYTHON:
        outside.direct(run.rule, m, lane, run.x[lane, :n])


@inlined
def _multiply(
    H: Hessian, run: Run, m: Memory, first: int, last: int, backwards: bool, dominant: bool
) -> None:
    if not len(run.diagonal):
        hessian_product(H, m.p[first:last], run.product[first:last], backwards, dominant)


@inlined
def _take_in(H: Hessian, run: Run, m: Memory, first: int, last: int, dominant: bool) -> None:
    """Go on from the directions that a Python rule has written."""
    for lane in range(first, last):
        state = m.state[lane]
        if run.progress[lane].status == RUNNING:
            outside.settle(state, m.p[lane], m.g[lane, state.step % 2])
    _multiply(H, run, m, first, last, m.state[first].step % 2 == 1, dominant)


@jit
def iterate(
    H: Hessian,
    noise: Sampler,
    run: Run,
    m: Memory,
    steps: int,
    dominant: bool,
    solves: Literal[True] | None,
    projected: Projection | None,
) -> bool:
    """Take up to `steps` more steps in every lane. Return whether all have stopped.

    Lanes go in lockstep to share the pass over a dense H, and else one by one to stay in the cache.
    They take each phase of a step together, so that the processor can overlap their waits.
    `dominant` says that the product with H takes much of a step's time.

    `solves` says whether the rule has a subproblem. Where it or `projected` is None, Numba compiles
    a loop without that part, so that a first run waits only for what it needs.

    With a Python rule, `steps` must be 1. The caller then writes the directions, and calls again.
    """
    probes = run.search == Search.SECANT and noise.kind != Kind.NONE
    waits = run.rule.address == outside.IN_PYTHON
    together, stopped = len(run.progress) if len(H.panels) else 1, True
    for first in range(0, len(run.progress), together):
        last, running = first + together, True
        if solves is None and waits:
            _take_in(H, run, m, first, last, dominant)
        for turn in range(steps):
            running = False
            for lane in range(first, last):
                progress = run.progress[lane]
                if progress.status == RUNNING and not progress.stale:  # p is ready
                    if probes:
                        probe(noise, run, m, lane)
                    advance(run, m, lane)
                if progress.stale:
                    one = slice(lane, lane + 1)
                    hessian_product(H, run.x[one], run.product[one], False, False)
                    refresh(run, m, lane)
            if solves is None:
                _observe_means(noise, run, m, first, last)
            for lane in range(first, last):
                if run.progress[lane].status == RUNNING:
                    running = True
                    if solves is None:
                        _direct(run, m, lane, noise.n)
                    else:
                        _solve(noise, run, m, lane, projected)
            if not running or waits:
                break
            _multiply(H, run, m, first, last, turn % 2 == 1, dominant)
        stopped = stopped and not running
    return stopped
