"""CUTEst problems: each one itself, and its quadratic model at the standard starting point.

CUTEst is by Gould, Orban and Toint. The data file is made by scripts/make_cutest.py, mostly from
S2MPJ, the translation by Gratton and Toint; see the NOTICE beside it.
"""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support import _names
from noisyqn._support._checks import Array, Mask
from noisyqn.problems import _s2mpj
from noisyqn.problems._nonlinear_backend import Objective
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic

CUTEST = (
    "ARGLINA", "BDQRTIC", "CHAINWOO", "CHNROSNB", "DIXON3DQ", "DIXON3DQ_n100", "DIXON3DQ_n1000",
    "DQDRTIC_n100", "ERRINROS", "ERRINRSM", "EXTROSNB", "HILBERTB_n50", "INTEQNELS", "LIARWHD",
    "PENALTY1", "PENALTY2", "SROSENBR", "TESTQUAD_n1000", "TOINTQOR_n50", "TQUARTIC",
    "TRIDIA_n100", "WOODS",
)  # fmt: skip

DATA = Path(__file__).with_name("data") / "cutest.npz"

Model = tuple[Any, Array, float, Array]  # ∇²f, ∇f and f at x0, and x0

_SPARSE_BELOW = 0.1  # the share of non-zeros at which the sparse product stops being faster


def cutest(name: str) -> Quadratic:
    """The quadratic whose value, gradient and Hessian at x0 are those of a CUTEst problem.

    This is a quadratic model, with another minimiser; `s2mpj` gives the problem itself.
    The paper's 22, named in `CUTEST`, come with the package. Any other unconstrained problem of
    S2MPJ needs the extra `cutest`; "NAME_n50" asks for a size.

    >>> cutest("TRIDIA_n100")
    Quadratic('TRIDIA_n100', n=100, sparse)
    """
    name = _spelt(name)
    hessian, gradient, value, x0 = _shipped(name) if name in CUTEST else from_s2mpj(name)
    H = scipy.sparse.csr_array(hessian)
    c = gradient - H @ x0
    d = value - 0.5 * np.sum(x0 * (gradient + c))
    problem = Quadratic(H if H.nnz < _SPARSE_BELOW * len(x0) ** 2 else H.toarray(), c, d, x0, name)
    if name not in CUTEST:
        _require_definite(problem)
    problem.is_model = True
    return problem


def s2mpj(name: str) -> Problem:
    """A CUTEst problem itself, as S2MPJ evaluates it. It needs the extra `cutest`.

    It may have bounds, but no other constraints. "NAME_n50" asks for a size.

    >>> s2mpj("ROSENBR")
    Problem('s2mpj:ROSENBR', n=2)
    """
    name = _spelt(name)
    return _nonlinear(name).renamed(f"s2mpj:{name}", functools.partial(s2mpj, name))


def _spelt(name: str) -> str:
    """In capitals, but for the size and the few names of S2MPJ that have small letters."""
    name = re.sub(r"_N(?=\d+$)", "_n", str(name).strip().upper())
    return name if name in CUTEST else _s2mpj.spelt(name)


class _Translated(Objective):
    """S2MPJ takes milliseconds for a call, so a repeated point is not evaluated again."""

    def __init__(self, source: Any) -> None:
        bounds = (source.xl, source.xu) if source.ptype == "b" else None
        x0 = np.clip(np.array(source.x0, dtype=float), source.xl, source.xu)
        super().__init__(_recalled(source.fun), _recalled(source.grad), x0, bounds=bounds)
        self._hessian = source.hess

    def hessian(self, x: Array, free: Mask) -> Array:
        return self._hessian(x)[np.ix_(free, free)]


def _recalled(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    recall = functools.lru_cache(maxsize=8)(lambda key: function(np.frombuffer(key).copy()))
    return lambda x: recall(x.tobytes())


@functools.lru_cache(maxsize=32)
def _nonlinear(name: str) -> Problem:
    source = _s2mpj.load(name, "")
    if source.ptype not in "ub":
        raise ValueError(f"{name} has constraints; choose a problem with bounds at most.")
    problem = Problem(source.fun, source.grad, source.x0)
    problem.backend = _Translated(source)
    return problem


def _shipped(name: str) -> Model:
    with np.load(DATA) as data:
        places, values, (gradient, x0), value = (
            data[f"{name}.{part}"] for part in ("places", "values", "vectors", "value")
        )
    lower = scipy.sparse.coo_array((values, tuple(places)), (len(x0), len(x0)))
    return lower + scipy.sparse.tril(lower, -1).T, gradient, float(value), x0


def from_s2mpj(name: str) -> Model:
    advice = f"{_names.hint(name, CUTEST)} The paper's problems are: {', '.join(CUTEST)}."
    problem = _s2mpj.load(name, advice)
    if problem.ptype != "u":
        raise ValueError(f"{name} has bounds or constraints; choose an unconstrained problem.")
    x0 = np.array(problem.x0, dtype=float)
    return problem.hess(x0), problem.grad(x0), float(problem.fun(x0)), x0


def _require_definite(problem: Quadratic) -> None:
    H = scipy.sparse.csr_array(problem.H).toarray()
    least, greatest = np.linalg.eigvalsh(H)[[0, -1]]
    if least <= problem.n * np.finfo(float).eps * greatest:
        raise ValueError(
            f"The Hessian of {problem.name} at its starting point is not positive definite: its "
            f"eigenvalues run from {least:.3g} to {greatest:.3g}. Choose another problem."
        )
