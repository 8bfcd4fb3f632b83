"""Cheaper plans whose gradient norms have the same distribution.

Every built-in method commutes with rotations, and so does Gaussian noise of one size in all
coordinates. Such a run may as well take place in the eigenvectors of H, where H is diagonal.
"""

import dataclasses
from collections import Counter
from collections.abc import Iterable

import numpy as np
import scipy.sparse

from noisyqn._support._memory import require_memory
from noisyqn.problems._quadratic import Quadratic
from noisyqn.simulation._plan import Plan
from qncore.sampling import Kind

# A decomposition takes as long as this many times n³ multiply-adds of a dense product.
_DECOMPOSITION_WORK = 4
# A sparse H is made dense for it only up to this n, at which it takes 0.6 GB.
_LARGEST_SPARSE = 4000
# Eigenvalues are off by about 1e-16 of the largest, so beyond this the least has under 4 digits.
_LARGEST_CONDITION = 1e12


def is_exact(plan: Plan) -> bool:
    """Whether the plan's gradient norms have one distribution in every orthonormal basis.

    Without noise that would hold only in exact arithmetic, and rounding is all that varies.
    """
    built_in = plan.method.runner == "simulate" and plan.method.users_rule is None
    noise = plan.noise.backend
    return built_in and noise.kind == Kind.GAUSSIAN and noise.std > 0


class Reducer:
    """Reduces the plans of one study, and decomposes each H at most once.

    Whether a decomposition pays depends on the size of the study. Give all its plans and the
    number of all its seeds, done or not, so that a resumed study decides as it did before.
    """

    def __init__(self, plans: Iterable[Plan], seeds: int) -> None:
        self._steps: Counter[Quadratic] = Counter()
        self._problems: dict[Quadratic, Quadratic] = {}
        for plan in filter(is_exact, plans):
            self._steps[plan.problem] += seeds * plan.maxiter

    def reduce(self, plan: Plan) -> Plan:
        """The plan to run instead. Its x and gradients may be in another basis."""
        if not is_exact(plan):
            return plan
        problem = plan.problem
        if problem not in self._problems:
            pays = _pays(problem, self._steps[problem])
            self._problems[problem] = diagonalised(problem)[0] if pays else problem
        return dataclasses.replace(plan, problem=self._problems[problem], reduced=True)


def _pays(problem: Quadratic, steps: int) -> bool:
    H, n = problem.backend.packed, problem.n
    if H is None or (len(H.data) and n > _LARGEST_SPARSE):
        return False
    return steps * problem.backend.product_work > _DECOMPOSITION_WORK * n**3


def diagonalised(problem: Quadratic) -> tuple[Quadratic, np.ndarray | None]:
    """The problem in the eigenvectors of H, and those as columns.

    If H is not safely positive definite, the problem itself and None.
    """
    from threadpoolctl import threadpool_limits

    n, H = problem.n, problem.H
    require_memory(5 * 8 * n * n, f"Diagonalising H with n = {n}", "leave reduced off")
    # BLAS rounds differently with each number of threads. An overflow is caught below.
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        values, basis = np.linalg.eigh(H.toarray() if scipy.sparse.issparse(H) else H)
        c, x0 = problem.c @ basis, problem.x0 @ basis
    if not (values[0] > values[-1] / _LARGEST_CONDITION > 0 and np.isfinite([c, x0]).all()):
        return problem, None
    return Quadratic(scipy.sparse.diags_array(values), c, problem.d, x0, problem.name), basis
