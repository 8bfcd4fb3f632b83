"""What `minimize` returns."""

from dataclasses import dataclass

from noisyqn._support._checks import Array
from noisyqn._support._describe import describe
from qncore.status import Status


@dataclass(frozen=True, eq=False, repr=False)
class MinimizeResult:
    """The state of `minimize`. The fields that SciPy has too mean the same here.

    Attributes
    ----------
    x, jac : the best point, and the estimate of the true gradient there.
    nit, njev : the steps taken, and the gradient evaluations made.
    status, message : why it stopped; None and "" in a callback.
    grad_norm : the likely norm of the true gradient at x.
    grad_norm_bound : with probability `confidence`, that norm is no larger. "True" means
        the mean of what the user's function returns: a bias cannot be seen.
    noise_level : ε, the RMS norm of one sample's noise near x.
    """

    x: Array
    jac: Array
    nit: int
    njev: int
    status: Status | None
    message: str
    grad_norm: float
    grad_norm_bound: float
    confidence: float
    noise_level: float

    @property
    def success(self) -> bool:
        return self.status == Status.CONVERGED

    def __repr__(self) -> str:
        bound = f"at most {self.grad_norm_bound:.3g} with {100 * self.confidence:g}% confidence"
        return describe(
            self.message or "Still running.",
            status=f"{getattr(self.status, 'name', None)} (success: {self.success})",
            grad_norm=f"{self.grad_norm:.3g}, {bound}",
            noise_level=f"{self.noise_level:.3g}",
            x=self.x,
            nit=self.nit,
            njev=self.njev,
        )
