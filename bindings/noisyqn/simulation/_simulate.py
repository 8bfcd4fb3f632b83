"""The paper's Algorithm 1 on a known quadratic."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from noisyqn import noise as _noise
from noisyqn._support import _checks
from noisyqn.methods import _methods
from noisyqn.problems import _named
from noisyqn.simulation._drivers import Lockstep, Tick
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._result import Iterate, SimulationResult, Trace
from qncore.simulation.run import TRACE_SCALARS, TRACE_VECTORS, Run
from qncore.status import Status

MESSAGES = {
    Status.CONVERGED: "The gradient norm reached the tolerance, {tol:.3g}.",
    Status.MAXITER: "Took all {nit} steps without reaching tol = {tol:.3g}; raise maxiter or tol.",
    Status.NOT_POSITIVE_DEFINITE: (
        "H is not positive definite, so q has no unique minimiser; check its sign, or add a "
        "multiple of the identity."
    ),
    Status.NOT_FINITE: (
        "A value overflowed or was NaN after {nit} steps; x is the last finite iterate. Scale H, c "
        "and the noise nearer to 1, and check what any operator or noise function returns."
    ),
    Status.UNDERFLOW: (
        "pᵀHp is too small to represent after {nit} steps; raise tol, or scale H and c nearer to 1."
    ),
    Status.SUBPROBLEM_FAILED: "The subproblem of step {nit} failed: {failure}",
    Status.CALLBACK: "The callback raised StopIteration.",
}
_NO_TOLERANCE = "Took all {nit} steps; no tol was set."
_DIVERGED = (
    "A value overflowed or was NaN after {nit} steps. Without a line search, steps that are too "
    "long diverge; shorten p, or use line_search=secant."
)


def simulate(
    problem: _named.ProblemLike,
    method: _methods.MethodLike = "ml-bfgs",
    *,
    noise: _noise.NoiseLike = None,
    samples: int = 20,
    tol: float | None = None,
    maxiter: int = 500,
    seed: int = 0,
    trace: bool = False,
    callback: Callable[[Iterate], object] | None = None,
) -> SimulationResult:
    """Minimise a known quadratic, with directions built from noisy gradients only.

    This is Algorithm 1 of Peng, Canessa, Ek and Forsgren (arXiv 2109.00072). The stopping test,
    ‖Hx + c‖ ≤ tol, uses the true gradient, and by default so does the step length. If you have no
    true gradient, use `minimize`.

    Parameters
    ----------
    problem : Quadratic, or a name such as "random:n=100" or "H.mtx"
        "cutest:WOODS" is the quadratic model of that CUTEst problem at its start.
    method : str, CCQN or DirectionRule
        sd, cg, cg-fr, bfgs, l-bfgs, ml-bfgs, ds-qn, ccqn or lm-ccqn, with options as in
        "lm-ccqn:beta=0.05". Each takes `line_search`: "exact" minimises q along p, "secant"
        estimates that step from two more noisy gradients, and "none" steps by p itself.
    noise : a model from `noisyqn.noise`, a string, a function `noise(rng, x, samples)`, or None
    samples : int
        Noisy gradients a step. A `Replay` brings its own number, and without noise it is one.
    tol : float, optional
        Absolute. By default 1e-10·‖g₀‖ without noise; with noise, run to `maxiter`.
    maxiter : int
        The most steps to take.
    seed : int
        With one seed, all methods see the same mean noise.
    trace : bool
        Keep every step in `result.trace`.
    callback : function, optional
        Called after each step with an object that has `x`, `nit` and `grad_norm`. It may raise
        StopIteration. It adds some 20 µs to a step.

    >>> result = simulate("random:n=5", "cg")
    >>> result.success, result.nit
    (True, 5)
    """
    _checks.optional_function("callback", callback)
    resolved = _named.resolve(problem), _methods.resolve(method), _noise.resolve(noise)
    plan = Plan.checked(*resolved, samples, tol, maxiter)
    return run_one(plan, _checks.seed(seed), trace=bool(trace), callback=callback)


def compile_loop(plans: Iterable[Plan]) -> None:
    """Compile what these plans need now, or load it from the cache."""
    for plan in plans:
        if plan.uses_loop:
            _compile(plan.has_subproblem, plan.projected)


@functools.cache
def _compile(solves: bool, projected: bool) -> None:
    problem, noise = _named.resolve("random:n=6"), _noise.Gaussian(std=1.0)
    method = _methods.resolve("ccqn" if solves else "sd")
    run_one(Plan(problem, method, noise, samples=1, tol=None, maxiter=0, reduced=projected), 0)


def run_one(
    plan: Plan,
    seed: int,
    *,
    trace: bool = False,
    callback: Callable[[Iterate], object] | None = None,
    tick: Tick | None = None,
) -> SimulationResult:
    lockstep = Lockstep(plan, [seed], trace=trace)
    lockstep.finish(callback, tick)
    run, state = lockstep.run, lockstep.memory.state[0]
    nit, x, jac = int(state["step"]), lockstep.x, lockstep.gradient
    with np.errstate(all="ignore"):  # the status says so if these overflowed
        fun = float(0.5 * x @ (jac + plan.problem.c) + plan.problem.d)
    return SimulationResult(
        method=str(plan.method),
        x=x,
        fun=fun,
        jac=jac,
        nit=nit,
        njev=nit * plan.evaluations,
        status=Status(run.progress["status"][0]),
        message=message(lockstep, 0),
        grad_norms=run.norms[0, : nit + 1].copy(),
        restarts=int(state["restarts"]),
        unproven=int(state["unproven"]),
        trace=_trace(run, nit) if trace else None,
        recorded=dict(zip(plan.method.recorded, run.rule.recorded[0, :nit].T.copy(), strict=True)),
    )


def message(lockstep: Lockstep, lane: int) -> str:
    progress = lockstep.run.progress[lane]
    status, nit = Status(progress["status"]), lockstep.memory.state["step"][lane]
    aimless = status == Status.MAXITER and lockstep.plan.tol is None and progress["tol"] == 0
    text = _NO_TOLERANCE if aimless else MESSAGES[status]
    if status == Status.NOT_FINITE and lockstep.plan.method.line_search == "none":
        text = _DIVERGED
    return text.format(nit=nit, tol=progress["tol"], failure=lockstep.failure)


def _trace(run: Run, nit: int) -> Trace:
    rows: dict[str, Any] = {}
    for names, table in (
        (TRACE_VECTORS, run.trace_vectors),
        (TRACE_SCALARS, run.trace_scalars),
    ):
        rows |= {name: table[:nit, i] for i, name in enumerate(names)}
    return Trace(**rows | {name: rows[name] > 0 for name in ("descent", "certified")})
