"""The internal interface of a quadratic: all that the rest of the package may use."""

import functools
import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array, Mask
from noisyqn._support._noise_backend import NoiseBackend
from noisyqn.problems import _compiled, _hessian, _quadratic_minimum
from noisyqn.problems._backend import Backend
from qncore.simulation import products

_SPARSE_ENTRY_WORK = 20

_solving = threading.Lock()


class QuadraticBackend(Backend):
    """A checked problem, as the kernels and the store take it. Nothing here copies or checks."""

    def __init__(self, H: Any, c: Array, d: float, x0: Array) -> None:
        self._H, self.c, self._d, self.x0, self.n = H, c, d, x0, len(c)
        self._minimiser: Array | None = None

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

    @property
    def minimiser(self) -> Array:
        """x*, found once. All NaN if there is none, or none was found."""
        with _solving:
            if self._minimiser is None:
                solve = _quadratic_minimum.minimiser
                x = None if self.indefinite else solve(self._H, self.c, self.product)
                self._minimiser = np.full(self.n, np.nan) if x is None else x
            return self._minimiser

    @functools.cached_property
    def _unit_limit(self) -> float:
        return math.nan if self.indefinite else _quadratic_minimum.unit_limit(self._H)

    @np.errstate(all="ignore")
    def references(self, noise: NoiseBackend) -> tuple[float, float]:
        minimum = 0.5 * float(np.sum(self.minimiser * self.c)) + self._d
        limit = noise.limit(1.0)  # 0 or NaN whatever H is, or else the variance
        return minimum, limit * self._unit_limit if limit > 0 else limit

    def truth(self) -> Callable[[Array, Array], float]:
        """The height is the gap f − f* = ½(x − x*)ᵀg, a formula without cancellation."""
        best = self.minimiser

        def exact(x: Array, g: Array) -> float:
            g[:] = self.gradient(x)
            return 0.5 * float((x - best).dot(g))

        return exact

    def gaps(self, heights: Array) -> Array:
        return heights

    def overflowed(self, norms: Array, heights: Array) -> Mask:
        return ~np.isfinite(norms)  # without a minimiser, every height is NaN

    @property
    def compiled(self) -> _compiled.Compiled | None:
        H = self.packed
        return H and _compiled.quadratic(H, self.c, self._d, self.minimiser)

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
