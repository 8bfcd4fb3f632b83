"""`minimize` as a custom method of `scipy.optimize.minimize`."""

import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.minimizer import _loop
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._session import Session, checked_budget
from qncore.status import Status

_DEFAULTS = {
    name: parameter.default
    for name, parameter in inspect.signature(_loop.minimize).parameters.items()
    if name not in ("grad", "x0", "args", "callback", "bounds", "constraints")
} | {"maxiter": None, "disp": False}
_SCIPYS_NAMES = {"maxfun": "max_evals", "gtol": "tol"}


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
    """Pass this as `method=` to `scipy.optimize.minimize`.

    `options` are those of `minimize`, and SciPy's `maxiter`, `maxfun`, `gtol` and `disp`.
    `fun` is evaluated once at the answer, and whenever a callback reads `intermediate_result.fun`.
    `hess` and `hessp` are not used. `constraints` must be `LinearConstraint`s. The option `l1`
    is added to the reported `fun`.

    >>> import scipy.optimize
    >>> found = scipy.optimize.minimize(
    ...     scipy.optimize.rosen, [-1.2, 1], jac=scipy.optimize.rosen_der, method=scipy_method
    ... )
    >>> found.x.round(6)
    array([1., 1.])
    """
    if not callable(jac):
        raise ValueError("noisyqn needs the gradient: pass jac=function, or jac=True.")
    given = _understood(options)
    maxiter, disp, progress = (given.pop(name) for name in ("maxiter", "disp", "progress"))
    maxiter = np.inf if _is_unlimited(maxiter) else _checks.integer("maxiter", maxiter, low=0)

    # With jac=True SciPy caches the last point, which would hide the noise and break in threads.
    joint = getattr(fun, "fun", None) if getattr(jac, "__self__", None) is fun else None
    how = given.pop("vectorized"), given.pop("executor")
    gradient = Gradient(jac if joint is None else _Second(joint), args, *how)
    if bounds is not None and not hasattr(bounds, "lb") and np.iterable(bounds):
        bounds = [tuple(pair) if np.iterable(pair) else pair for pair in bounds]
    session = Session.start(
        _checks.vector("x0", x0), bounds=bounds, constraints=constraints, **given
    )
    run, values, cost = session.run, 0, int(joint is not None)
    run.options.budget -= cost  # then the value at the answer costs a gradient too

    l1 = run.region.feasible.arrays()["l1"]

    def value(x: Array) -> Any:
        nonlocal values
        values += 1
        run.used += cost
        smooth = fun(x.copy(), *args) if joint is None else joint(x.copy(), *args)[0]
        return smooth + l1 @ np.abs(x) if l1.any() else smooth

    def report() -> Status | None:
        if callback is not None and not _wants_result(callback):
            callback(run.answer().copy())
        elif callback is not None and run.used + cost <= run.options.budget:
            so_far = session.result(None, final=False)
            callback(intermediate_result=_Intermediate(_fields(so_far), value))
        return Status.MAXITER if run.nit >= maxiter else None

    if run.nit < maxiter:  # a run that is resumed may have taken its steps already
        found = session.result(_loop.finish(session, gradient, report, progress))
    else:
        found = session.result(Status.MAXITER)
    result = OptimizeResult(_fields(found), success=found.success, fun=value(found.x))
    result.update(nfev=values, njev=run.used)
    if disp:
        print(f"{found!r}\n{'fun':>12}: {result.fun}")
    return result


def _understood(options: dict[str, Any]) -> dict[str, Any]:
    """The options under `minimize`'s names. As in SciPy, gtol outranks tol."""
    given = dict(_DEFAULTS)
    for name, value in sorted(options.items(), key=lambda item: item[0] in _SCIPYS_NAMES):
        if name in _DEFAULTS:
            given[name] = value
        elif value is None or (name == "maxfun" and _is_unlimited(value)):
            continue
        elif name == "maxfun":
            budget = _checks.integer(name, value, low=1)
            given["max_evals"] = min(budget, checked_budget(options.get("max_evals", budget)))
        elif name == "gtol":
            given["tol"] = _checks.real(name, value, low=0.0)
        else:
            hint = _names.hint(name, _DEFAULTS | _SCIPYS_NAMES)
            warnings.warn(f"Unknown solver options: {name}.{hint}", OptimizeWarning, stacklevel=4)
    return given


def _is_unlimited(count: Any) -> bool:
    return count is None or (isinstance(count, float | np.floating) and count == np.inf)


def _fields(result: MinimizeResult) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}


class _Intermediate(OptimizeResult):
    """Evaluates `fun` only when it is read. A copy or a pickle holds its value."""

    def __init__(self, fields: dict[str, Any], value: Callable[[Array], Any]) -> None:
        super().__init__(fields)
        object.__setattr__(self, "_fun", functools.partial(value, fields["x"].copy()))

    def __missing__(self, key: str) -> Any:
        if key != "fun":
            raise KeyError(key)
        return self.setdefault("fun", self._fun())

    def __contains__(self, key: object) -> bool:
        return key == "fun" or super().__contains__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def __reduce__(self) -> tuple[Any, ...]:
        return OptimizeResult, ({"fun": self["fun"], **self},)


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
