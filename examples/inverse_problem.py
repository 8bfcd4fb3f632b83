"""Recover a heat source from temperatures, when each PDE solve is stopped early.

The state u solves −Δu = f on a grid. The gradient with respect to f takes two solves. As in many
PDE codes, each is a few conjugate-gradient steps from the previous solution, so the gradient
carries an error that depends on where it was last evaluated.
"""

from collections.abc import Callable

import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.sparse.linalg import cg, splu

import noisyqn as nq

Solver = Callable[[np.ndarray], np.ndarray]

SIDE, ALPHA = 10, 1e-2
line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIDE, SIDE))
laplacian = scipy.sparse.kronsum(line, line).tocsc()
exact_solve = splu(laplacian).solve

grid = np.linspace(0, 1, SIDE)
source = np.exp(-20 * ((grid - 0.3) ** 2 + (grid[:, None] - 0.6) ** 2)).ravel()
measured = exact_solve(source)


class InexactSolver:
    def __init__(self) -> None:
        self.last = np.zeros(SIDE**2)

    def __call__(self, load: np.ndarray) -> np.ndarray:
        self.last = cg(laplacian, load, x0=self.last, rtol=1e-14, maxiter=5)[0]
        return self.last


def objective(f: np.ndarray, state: Solver, adjoint: Solver) -> tuple[float, np.ndarray]:
    """The regularised misfit, and its gradient."""
    misfit = state(f) - measured
    return (misfit @ misfit + ALPHA * f @ f) / 2, adjoint(misfit) + ALPHA * f


norms = {}
for name, method in (("BFGS", "BFGS"), ("noisyqn", nq.scipy_method)):
    solvers = InexactSolver(), InexactSolver()
    found = scipy.optimize.minimize(
        objective, np.zeros(SIDE**2), solvers, method, jac=True, tol=1e-6
    )
    norms[name] = np.linalg.norm(objective(found.x, exact_solve, exact_solve)[1])
    print(f"{name:8} true gradient norm {norms[name]:.2g} after {found.njev} evaluations.")
    print(f"{'':8} {found.message}")
assert norms["noisyqn"] < 1e-5
