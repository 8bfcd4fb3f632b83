"""Cheaper plans whose gradient norms have the same distribution.

Every built-in method commutes with rotations, and a user's rule may declare that it does. So does
Gaussian noise of one size in all coordinates. Such a run may as well take place in the eigenvectors
of H, where H is diagonal.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.problems._quadratic import Quadratic
from noisyqn.simulation._plan import Plan
from qncore.base.panels import TILE_ROWS
from qncore.sampling.sampling import Kind

# A decomposition takes as long as this many times n³ multiply-adds of a dense product.
_DECOMPOSITION_WORK = 4
# A sparse H is made dense for it only up to this n, at which it takes 0.4 GB.
_LARGEST_SPARSE = 4000
# Eigenvalues are off by about 1e-16 of the largest, so beyond this the least has under 4 digits.
_LARGEST_CONDITION = 1e12
# Rounding errors depend on the basis. Below this share of the noise, they add 1e-4 to its variance.
_LARGEST_ROUNDING = 1e-2
_EPS = 2.0**-52


def is_exact(plan: Plan) -> bool:
    """Whether the plan's gradient norms have one distribution in every orthonormal basis.

    Without noise that would hold only in exact arithmetic, and rounding is all that varies.
    """
    invariant = plan.method.runner == "simulate" and plan.method.rotation_invariant
    noise = plan.noise.backend
    return invariant and noise.kind == Kind.GAUSSIAN and noise.std > 0


class Reducer:
    """Reduces the plans of one study, and decomposes each H at most once.

    Whether a decomposition pays depends on the size of the study. Give all its plans and the
    number of all its seeds, done or not, so that a resumed study decides as it did before.
    """

    def __init__(self, plans: Iterable[Plan], seeds: int) -> None:
        self._steps: Counter[Quadratic] = Counter()
        self._diagonal: dict[Quadratic, Quadratic | None] = {}
        for plan in filter(is_exact, plans):
            self._steps[plan.problem] += seeds * plan.maxiter * _slowness(plan, seeds)

    def reduce(self, plan: Plan) -> Plan:
        """The plan to run instead. Its x and gradients may be in another basis."""
        if not is_exact(plan):
            return plan
        problem = plan.problem
        if problem not in self._diagonal:
            pays = _pays(problem, self._steps[problem])
            self._diagonal[problem] = diagonalised(problem) if pays else None
        if (diagonal := self._diagonal[problem]) is not None:
            mean_noise = plan.noise.backend.rms_norm(problem.n) / math.sqrt(plan.samples)
            if _rounding_error(diagonal) <= _LARGEST_ROUNDING * mean_noise:
                problem = diagonal
        return dataclasses.replace(plan, problem=problem, reduced=True)


def _slowness(plan: Plan, seeds: int) -> int:
    """A dense product for a single run takes about as long as one for a whole tile of runs."""
    H = plan.problem.backend.packed
    alone = H is not None and len(H.panels) and min(seeds, plan.lanes) < TILE_ROWS
    return TILE_ROWS if alone else 1


def _pays(problem: Quadratic, steps: int) -> bool:
    H, n = problem.backend.packed, problem.n
    if H is None or (len(H.data) and n > _LARGEST_SPARSE):
        return False
    return steps * problem.backend.product_work > _DECOMPOSITION_WORK * n**3


def _rounding_error(diagonal: Quadratic) -> float:
    """About the error of Hx + c near the minimiser, in a basis that makes H dense."""
    values = diagonal.H.diagonal()
    with np.errstate(over="ignore"):
        return _EPS * math.hypot(*(values.max() / values * diagonal.c))


def diagonalised(problem: Quadratic) -> Quadratic | None:
    """The problem in the eigenvectors of H, or None if H is not safely positive definite.

    Their order and signs are random but fixed by the problem. Otherwise similar problems would meet
    the noise of a seed in the same way, and their runs would be correlated.
    """
    from scipy import linalg  # first, so that its BLAS is among those that are limited
    from threadpoolctl import threadpool_limits

    n, H = problem.n, problem.H
    require_memory(3 * 8 * n * n, f"Diagonalising H with n = {n}", "leave reduced off")
    # BLAS rounds differently with each number of threads. An overflow is caught below.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        dense = H.toarray() if scipy.sparse.issparse(H) else np.array(H)
        diagonal, beside, vectors = _tridiagonalised(dense, np.array([problem.c, problem.x0]).T)
        del dense
        try:
            values, basis = linalg.eigh_tridiagonal(diagonal, beside)
        except (ValueError, np.linalg.LinAlgError):
            return None
        c, x0 = vectors.T @ basis
    if not (values[0] > values[-1] / _LARGEST_CONDITION > 0 and np.isfinite([c, x0]).all()):
        return None
    rng = np.random.default_rng(int(problem.backend.fingerprint, 16))
    order, signs = rng.permutation(n), rng.choice((-1.0, 1.0), n)
    H = scipy.sparse.diags_array(values[order])
    return Quadratic(H, signs * c[order], problem.d, signs * x0[order], problem.name)


def _tridiagonalised(H: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """The diagonals of T = QᵀHQ, and Qᵀ·vectors. Both arguments are overwritten.

    Q is left as reflections and only applied to the vectors, which saves a third of `eigh`'s time.
    """
    from scipy.linalg import lapack

    n = len(H)
    if n == 1:
        return H[0], np.empty(0), vectors
    room = int(lapack.dsytrd_lwork(n, lower=True)[0])
    Q, diagonal, beside, tau, _ = lapack.dsytrd(H.T, lower=True, lwork=room, overwrite_a=True)
    vectors[1:] = lapack.dormqr("L", "T", Q[1:, :-1], tau, vectors[1:], n)[0]
    return diagonal, beside, vectors
