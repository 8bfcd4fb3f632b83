"""`minimize` as a custom method of `scipy.optimize.minimize`."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.minimizer import _minimize
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._run import Run

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(_minimize.minimize).parameters.items()
    if name not in ("grad", "x0", "args", "callback")
}


def scipy_method(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: tuple[Any, ...] = (),
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    **options: Any,
) -> Any:
    """Pass this as `method=` to `scipy.optimize.minimize`; `options` are those of `minimize`.

    `fun` is evaluated once at the answer, and whenever a callback reads `intermediate_result.fun`.

    >>> import scipy.optimize
    >>> found = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [-1.2, 1], jac=scipy.optimize.rosen_der, method=scipy_method
    ... )
    >>> found.x.round(6)
    array([1., 1.])
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    if bounds is not None or constraints:
        raise ValueError(
            "noisyqn cannot handle bounds or constraints; remove them, or change variables so "
            "that they hold (x = exp(u) for x > 0)."
        )
    if not callable(jac):
        raise ValueError("noisyqn needs the gradient: pass jac=function, or jac=True.")
    unused = [name for name, value in (("hess", hess), ("hessp", hessp)) if value is not None]
    for name in unused + [name for name in options if name not in _DEFAULTS]:
        hint = _names.hint(name, _DEFAULTS)
        warnings.warn(f"Unknown solver options: {name}.{hint}", OptimizeWarning, stacklevel=3)
    given = _DEFAULTS | options

    # With jac=True SciPy caches the last point, which would hide the noise and break in threads.
    joint = getattr(fun, "fun", None) if getattr(jac, "__self__", None) is fun else None
    start = _checks.vector("x0", x0)
    gradient = _minimize.checked_gradient(
        jac if joint is None else _Second(joint),
        args,
        *(given[name] for name in ("max_evals", "vectorized", "executor")),
    )
    settings = (given[name] for name in ("method", "samples", "memory", "tol", "confidence"))
    run = Run(gradient, start, _minimize.checked_options(start, *settings))
    gradient.budget -= joint is not None  # then the value at the answer costs a gradient too
    values = 0

    def value(x: Array) -> Any:
        nonlocal values
        values += 1
        gradient.used += joint is not None
        return fun(x.copy(), *args) if joint is None else joint(x.copy(), *args)[0]

    class Intermediate(OptimizeResult):
        def __missing__(self, key: str) -> Any:
            if key != "fun":
                raise KeyError(key)
            return self.setdefault("fun", value(self["x"]))

    def report(so_far: MinimizeResult) -> None:
        assert callback is not None
        if not _wants_result(callback):
            callback(so_far.x)
        elif gradient.left > 0 or joint is None:
            callback(intermediate_result=Intermediate(dataclasses.asdict(so_far)))

    found = _minimize.finish(run, callback and report, given["progress"])
    fields = dataclasses.asdict(found) | {"success": found.success, "fun": value(found.x)}
    return OptimizeResult(fields | {"nfev": values, "njev": gradient.used})


def _wants_result(callback: Callable[..., object]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # a built-in without a signature
        return False


@dataclasses.dataclass(frozen=True)
class _Second:
    """The gradient from a function that returns (value, gradient). A class, so that it pickles."""

    joint: Callable[..., Any]

    def __call__(self, x: Array, *args: Any) -> Any:
        return self.joint(x, *args)[1]
