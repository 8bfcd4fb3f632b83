"""The problem that every simulation minimises."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.problems import _hessian
from noisyqn.problems._quadratic_backend import QuadraticBackend


class Quadratic:
    """q(x) = ½xᵀHx + cᵀx + d, with a starting point.

    Parameters
    ----------
    H : array-like, scipy.sparse matrix or LinearOperator, shape (n, n)
        Symmetric positive definite. A sparse matrix stays sparse.
    c : array-like, shape (n,)
    d : float
    x0 : array-like, shape (n,), optional
        Zero by default.
    name : str, optional
        Shown in tables and plots.

    The arrays are copied, and the copies are read-only.

    >>> problem = Quadratic([[1, 0], [0, 10]], [-1, -10])
    >>> problem.value([1, 1]), problem.gradient([1, 1])
    (-5.5, array([0., 0.]))
    """

    is_model = False  # internal: whether it stands in for a nonlinear problem of the same name

    def __init__(
        self,
        H: Any,
        c: ArrayLike,
        d: float = 0.0,
        x0: ArrayLike | None = None,
        name: str | None = None,
    ) -> None:
        self._H = _hessian.checked(H)
        self._c = _checks.vector("c", _densified(c), self.n)
        self._d = _checks.real("d", d)
        self._x0 = np.zeros(self.n) if x0 is None else _checks.vector("x0", _densified(x0), self.n)
        self.backend = QuadraticBackend(self._H, self._c, self._d, self._x0)  # internal
        self.name = None if name is None else str(name)

    @property
    def H(self) -> Any:
        """The Hessian: a NumPy array, a CSR array, or the operator that was passed."""
        if scipy.sparse.issparse(self._H):
            parts = (self._H.data, self._H.indices, self._H.indptr)
            return scipy.sparse.csr_array(tuple(map(_checks.read_only, parts)), self._H.shape)
        return self._H if _hessian.is_operator(self._H) else _checks.read_only(self._H)

    @property
    def c(self) -> Array:
        return _checks.read_only(self._c)

    @property
    def d(self) -> float:
        return self._d

    @property
    def x0(self) -> Array:
        return _checks.read_only(self._x0)

    @property
    def n(self) -> int:
        return int(self._H.shape[0])

    def value(self, x: ArrayLike) -> float:
        """q(x)."""
        return self.backend.value(_checks.vector("x", x, self.n))

    def gradient(self, x: ArrayLike) -> Array:
        """The true gradient, Hx + c."""
        return self.backend.gradient(_checks.vector("x", x, self.n))

    def __reduce__(self) -> tuple[Any, ...]:
        # Rebuilt through __init__, so that the packed copy is neither sent nor trusted.
        return Quadratic, (self._H, self._c, self._d, self._x0, self.name)

    def __repr__(self) -> str:
        kind = "sparse" if scipy.sparse.issparse(self._H) else "dense"
        kind = "operator" if _hessian.is_operator(self._H) else kind
        name = "" if self.name is None else f"{self.name!r}, "
        return f"Quadratic({name}n={self.n}, {kind})"


def _densified(v: Any) -> Any:
    return v.toarray() if scipy.sparse.issparse(v) and 1 in (v.ndim, *v.shape) else v
