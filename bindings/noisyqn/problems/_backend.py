"""The internal interface of a problem: all that the rest of the package may use."""

import functools
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn.problems import _hessian
from qncore.simulation import products

_SPARSE_ENTRY_WORK = 20


class ProblemBackend:
    """A checked problem, as the kernels and the store take it. Nothing here copies or checks."""

    def __init__(self, H: Any, c: Array, d: float, x0: Array) -> None:
        self._H, self.c, self._d, self.x0, self.n = H, c, d, x0, len(c)

    def value(self, x: Array) -> float:
        return float(x @ (0.5 * self.product(x) + self.c) + self._d)

    def gradient(self, x: Array) -> Array:
        return self.product(x) + self.c

    def gradients(self, points: Array) -> Array:
        """At each row."""
        if _hessian.is_operator(self._H):
            return np.array([self.gradient(x) for x in points])
        dense = isinstance(self._H, np.ndarray)
        return (points @ self._H if dense else (self._H @ points.T).T) + self.c

    def product(self, v: Array) -> Array:
        if not _hessian.is_operator(self._H):
            return self._H @ v
        # Copies both ways: an operator may change its argument or reuse its result.
        return _checks.flat("H @ v", _checks.real_array("H @ v", self._H @ v.copy()), self.n)

    @functools.cached_property
    def indefinite(self) -> bool:
        return _hessian.is_indefinite(self._H)

    @functools.cached_property
    def packed(self) -> products.Hessian | None:
        """H as the kernels take it; None for an operator."""
        if scipy.sparse.issparse(self._H):
            below = scipy.sparse.tril(self._H, -1, format="csr")
            return products.pack_sparse(self._H.diagonal(), below.indptr, below.indices, below.data)
        return None if _hessian.is_operator(self._H) else products.pack_dense(self._H)

    @property
    def diagonal(self) -> Array | None:
        """The packed diagonal of a sparse H that has no other entries."""
        H = self.packed
        return None if H is None or self.product_work else H.diagonal

    @property
    def product_work(self) -> int:
        """The time of a packed product beyond that of a diagonal one, in dense multiply-adds."""
        H = self.packed
        return 0 if H is None else H.panels.size + _SPARSE_ENTRY_WORK * H.data.size

    @property
    def earlier_fingerprint(self) -> str:
        return self.fingerprint

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of H, c and x0. An operator is known by one product."""
        if _hessian.is_operator(self._H):
            parts = [self.product(np.arange(1.0, self.n + 1))]
        elif scipy.sparse.issparse(self._H):
            parts = [self._H.indptr, self._H.indices, self._H.data]
        else:
            parts = [self._H]
        return _names.digest(*parts, self.c, self.x0)
