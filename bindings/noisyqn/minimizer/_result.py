"""What `minimize` returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._describe import describe
from noisyqn.minimizer.method._history import History
from qncore.status import Status


class _OnDemand:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, result: object, value: Array | Callable[[], Array] | None) -> None:
        vars(result)[self._name] = value

    def __get__(self, result: object, owner: type) -> Array | None:
        if result is None:
            return None  # the field's default
        if callable(value := vars(result)[self._name]):
            value = vars(result)[self._name] = value()
        return value


@dataclass(frozen=True, eq=False, repr=False)
class MinimizeResult:
    """The state of `minimize`. The fields that SciPy has too mean the same here.

    "True" gradient means the mean of what the user's function returns. With bounds or constraints,
    every gradient here is projected: it lacks the part that they hold back. With `l1` it is the
    least subgradient of the whole objective.

    Attributes
    ----------
    x, jac : the best point, and the estimate of the true gradient there, both in the form of x0.
    nit, njev : the steps taken, and the gradient evaluations made.
    status, message : why it stopped; None and "" while it is still running.
    grad_norm : the likely norm of the true gradient at x.
    grad_norm_bound : with probability `confidence`, that norm is no larger.
    noise_level : ε, the RMS norm of one sample's noise near x.
    x_stderr : the standard error of x about the true minimiser, in the form of x0. It is inf where
        the run cannot tell. This is the optimiser's error, not the sampling error of the data.
    covariance : the matrix whose diagonal is the square of the flattened `x_stderr`. It is built
        when it is first read. It is None in a callback, and where n is above 4 × `memory`.
    history : the course of the run, for `plot_history`.
    """

    x: Any
    jac: Any
    nit: int
    njev: int
    status: Status | None
    message: str
    grad_norm: float
    grad_norm_bound: float
    confidence: float
    noise_level: float
    x_stderr: Any = None
    covariance: _OnDemand = _OnDemand()
    history: History | None = None

    @property
    def success(self) -> bool:
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        bound = f"at most {self.grad_norm_bound:.3g} with {100 * self.confidence:g}% confidence"
        with np.printoptions(formatter={"float": "{:.2g}".format}, threshold=6, linewidth=200):
            stderr = str(self.x_stderr)
        return describe(
            self.message or "Still running.",
            status=f"{getattr(self.status, 'name', None)} (success: {self.success})",
            grad_norm=f"{self.grad_norm:.3g}, {bound}",
            noise_level=f"{self.noise_level:.3g}",
            x=self.x,
            x_stderr=stderr,
            nit=self.nit,
            njev=self.njev,
        )
