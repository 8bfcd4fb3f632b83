"""`minimize`: the loop that feeds a run with the user's gradient."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from noisyqn._support import _checks, _progress
from noisyqn.methods._methods import MethodLike
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._session import PathLike, Session
from qncore.status import Status


def minimize(
    grad: Callable[..., Any],
    x0: Any,
    *,
    args: tuple[Any, ...] = (),
    max_evals: int = 10_000,
    batch: int | None = None,
    tol: float | None = None,
    confidence: float = 0.95,
    bounds: Any = None,
    constraints: Any = None,
    l1: Any = None,
    x_scale: Any = None,
    max_step: float | None = None,
    max_time: float | None = None,
    checkpoint: PathLike | None = None,
    method: MethodLike | None = None,
    samples: int = 20,
    memory: int | None = None,
    callback: Callable[[MinimizeResult], object] | None = None,
    progress: bool = False,
    vectorized: bool = False,
    executor: Executor | None = None,
) -> MinimizeResult:
    """Minimise a smooth function, given only a noisy gradient.

    No function values, noise level or step size are needed. After N evaluations the objective is
    typically within a small factor of its statistical limit, f* + tr(H⁻¹Σ)/2N, where H is the
    Hessian and Σ the covariance of one sample.

    Parameters
    ----------
    grad : function
        `grad(x, *args)` returns one sample of the gradient at x, in the form of x.
    x0 : array, or nested containers of arrays
        From NumPy, JAX, torch, PennyLane or pandas. A number, a list of numbers, or a NumPy row or
        column is passed to `grad` as a float64 vector. pandas objects reach `grad` as NumPy
        arrays, unless it needs their labels.
    max_evals : int
        Never exceeded.
    batch : int, optional
        Ask for exactly this many points in every round.
    tol : float, optional
        Stop when ‖true gradient‖ ≤ tol with probability `confidence`; only that is a success.
        Without it a noisy run spends its budget, and succeeds if it ends near the limit.
    bounds : optional
        One (low, high) for each variable, a `scipy.optimize.Bounds`, or a pair (lower, upper)
        shaped like x0. No evaluation leaves this box.
    constraints : scipy.optimize.LinearConstraint, or a list of them, optional
        lb ≤ A x ≤ ub, where A is dense or sparse and x is flattened. No evaluation breaks them by
        more than rounding, and an x0 that does is moved to the nearest feasible point.
    l1 : optional
        Adds Σ l1·|x| to the objective: a number, or numbers in the form of x0. `grad` is that of
        the smooth part alone. The answer has exact zeros.
    x_scale : optional
        The typical size of each variable: a positive number, or such numbers in the form of x0.
    max_step : float, optional
        No evaluation is further than this, in any coordinate, from an earlier one.
    max_time : float, optional
        Seconds after which no new evaluation is started.
    checkpoint : path, optional
        The run is saved there as it goes, and the same call takes it up again.
    method : optional
        One of the paper's methods, as in `simulate`, with `samples` gradients a step. They stop
        improving near ε/√samples, where ε is the RMS norm of the noise.
    memory : int, optional
        The room for curvature, in pairs of vectors: up to 300, fewer for large n.
    callback : function, optional
        Called with the result so far after each step. It may raise StopIteration.
    progress : bool
        Draw a progress bar.
    vectorized : bool
        `grad` takes k points along a first axis, and returns an independent sample for each.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Evaluates the points of a batch in parallel. In other processes, each call gets its own
        stream from a random generator in `args`.

    An exception in `grad`, or Ctrl-C, is passed on with the result so far as its `.result`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> result = minimize(lambda x: x - 3 + rng.normal(size=2), [0, 0])
    >>> result.x.round(1), result.success
    (array([3., 3.]), True)
    """
    _checks.optional_function("callback", callback)
    gradient = Gradient(grad, args, vectorized, executor)
    session = Session.start(
        x0,
        max_evals=max_evals,
        batch=batch,
        tol=tol,
        confidence=confidence,
        bounds=bounds,
        constraints=constraints,
        l1=l1,
        x_scale=x_scale,
        max_step=max_step,
        max_time=max_time,
        checkpoint=checkpoint,
        method=method,
        samples=samples,
        memory=memory,
    )

    def report() -> None:
        if callback is not None:
            callback(session.result(None, final=False))

    return session.result(finish(session, gradient, None if callback is None else report, progress))


def finish(
    session: Session,
    gradient: Gradient,
    after_step: Callable[[], Status | None] | None,
    progress: bool,
) -> Status:
    """Run to the end, or until `after_step` gives a reason to stop. Return the reason."""
    run, stepping, saving = session.run, False, session.checkpoint is not None
    try:
        with _progress.bar(
            "evaluations", run.options.budget, show=progress, start=run.used
        ) as done:
            while (stop := session.stop) is None:
                steps = run.nit
                if not gradient.sample(session):
                    continue
                stepping = True
                session.advance()
                stepping = False
                if saving:
                    session.save_if_due()
                if progress is not False:
                    done(run.used)
                if after_step and run.nit > steps and (stop := _reason(after_step)) is not None:
                    break
        session.save_if_due(now=True)
    except BaseException as error:
        stop = Status.INTERRUPTED if isinstance(error, KeyboardInterrupt) else Status.ERROR
        vars(error)["result"] = session.result(stop)
        error.add_note("noisyqn: the best point so far is this exception's `.result.x`.")
        try:
            if not stepping:  # half a step must not be saved
                session.save_if_due(now=True)
        except OSError as failure:
            if str(failure) != str(error):
                error.add_note(f"noisyqn: {failure}")
        raise
    return stop


def _reason(after_step: Callable[[], Status | None]) -> Status | None:
    try:
        return after_step()
    except StopIteration:
        return Status.CALLBACK
