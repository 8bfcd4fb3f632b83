"""`minimize`: the checks at the edge."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from noisyqn._support import _checks, _progress
from noisyqn._support._checks import Array
from noisyqn.methods import _methods
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._run import Options, Run

_MOST_PAIRS, _FEWEST_PAIRS = 300, 10
_PAIR_BYTES = 2**27  # the default memory stays within this, if that leaves the fewest pairs


class Default(_methods.Method):
    """The default method of `minimize`, under the name that it has in a study."""

    runner = "minimize"

    def __str__(self) -> str:
        return "minimize"


METHODS = _methods.METHODS | {"minimize": Default}


def minimize(
    grad: Callable[..., ArrayLike],
    x0: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    max_evals: int = 10_000,
    tol: float | None = None,
    confidence: float = 0.95,
    method: _methods.MethodLike | None = None,
    samples: int = 20,
    memory: int | None = None,
    callback: Callable[[MinimizeResult], object] | None = None,
    progress: bool = False,
    vectorized: bool = False,
    executor: Executor | None = None,
) -> MinimizeResult:
    """Minimise a smooth function, given only a noisy gradient.

    No function values, noise level or step size are needed. With N evaluations, and noise whose
    RMS norm is ε, the true gradient at the answer comes close to the limit ε/√N.

    Parameters
    ----------
    grad : function
        `grad(x, *args)` returns one sample of the gradient at the float64 vector x.
    x0 : array-like
    max_evals : int
        Never exceeded.
    tol : float, optional
        Stop when ‖true gradient‖ ≤ tol with probability `confidence`; only that is a success.
        Without it a noisy run spends its budget, and succeeds if it ends near the limit.
    method : optional
        One of the paper's methods, as in `simulate`, with `samples` gradients a step. They stop
        improving near ε/√samples.
    memory : int, optional
        The default method's curvature pairs: up to 300, fewer for large n.
    callback : function, optional
        Called with the result so far after each step. It may raise StopIteration.
    progress : bool
        Draw a progress bar.
    vectorized : bool
        `grad` takes an array (k, n) of points, and returns an independent sample for each row.
    executor : concurrent.futures.Executor, optional
        Evaluates the samples of a batch in parallel.

    An exception in `grad`, or Ctrl-C, is passed on with the result so far as its `.result`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> result = minimize(lambda x: x - 3 + rng.normal(size=2), [0, 0])
    >>> result.x.round(1), result.success
    (array([3., 3.]), True)
    """
    _checks.optional_function("callback", callback)
    start = _checks.vector("x0", x0)
    options = checked_options(start, method, samples, memory, tol, confidence)
    run = Run(checked_gradient(grad, args, max_evals, vectorized, executor), start, options)
    return finish(run, callback, progress)


def checked_gradient(
    grad: Any, args: Any, max_evals: Any, vectorized: Any, executor: Any
) -> Gradient:
    if not callable(grad):
        raise TypeError(
            f"grad must be a function of x that returns the gradient, got {grad!r:.60}."
        )
    if executor is not None and (vectorized or not hasattr(executor, "submit")):
        raise ValueError(
            f"executor must be a concurrent.futures executor, without vectorized=True; got "
            f"{executor!r:.60}."
        )
    budget = _checks.integer("max_evals", max_evals, low=1)
    args = args if isinstance(args, tuple) else (args,)
    return Gradient(grad, args, budget, vectorized=bool(vectorized), executor=executor)


def checked_options(
    x0: Array,
    method: Any = None,
    samples: Any = 20,
    memory: Any = None,
    tol: Any = None,
    confidence: Any = 0.95,
) -> Options:
    resolved = Default() if method is None else _methods.resolve(method, METHODS)
    if memory is None:
        memory = max(_FEWEST_PAIRS, min(_MOST_PAIRS, 10 * x0.size, _PAIR_BYTES // (16 * x0.size)))
    return Options(
        method=None if resolved.runner == "minimize" else resolved,
        samples=_checks.samples(samples),
        memory=_checks.integer("memory", memory, low=1),
        tol=None if tol is None else _checks.real("tol", tol, low=0.0),
        confidence=_checks.real("confidence", confidence, low=0.5, high=1.0),
    )


def finish(
    run: Run, callback: Callable[[MinimizeResult], object] | None, progress: bool
) -> MinimizeResult:
    with _progress.bar("evaluations", run.gradient.budget, show=progress) as done:

        def after_step() -> None:
            done(run.gradient.used)
            if callback is not None:
                callback(run.result())

        return run.finish(after_step)
