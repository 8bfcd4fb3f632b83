"""Regenerate the data of the paper's 22 CUTEst problems. Needs the extra `cutest`.

Seventeen come from S2MPJ. The five that it lacks, or is too slow for, are written out here.
"""

from collections.abc import Iterable

import numpy as np
import scipy.sparse

from noisyqn.problems._cutest import CUTEST, DATA, Model, from_s2mpj

# S2MPJ's name for each size that the paper leaves open; the rest have n = 100.
S2MPJ_NAMES = {
    "CHNROSNB": "CHNROSNB_n50",
    "DIXON3DQ": "DIXON3DQ_n10",
    "ERRINROS": "ERRINROS_n50",
    "ERRINRSM": "ERRINRSM_n50",
    "INTEQNELS": "INTEQNELS_n102",
    "TOINTQOR_n50": "TOINTQOR",
}

# weight · (constant + Σ linear[i]·xᵢ − x[squared]²)², the last term only if `squared` is given.
Term = tuple[float, float, dict[int, float], int | None]


def sum_of_squares(terms: Iterable[Term], x0: np.ndarray, offset: float = 0.0) -> Model:
    hessian, gradient, value = np.zeros((len(x0), len(x0))), np.zeros(len(x0)), offset
    for weight, constant, linear, squared in terms:
        residual = constant + sum(factor * x0[i] for i, factor in linear.items())
        slopes = dict(linear)
        if squared is not None:
            residual -= x0[squared] ** 2
            slopes[squared] = -2 * x0[squared]
            hessian[squared, squared] -= 4 * weight * residual
        where, slope = list(slopes), np.array(list(slopes.values()))
        hessian[np.ix_(where, where)] += 2 * weight * np.outer(slope, slope)
        gradient[where] += 2 * weight * residual * slope
        value += weight * residual**2
    return hessian, gradient, value, x0


def valley(weight: float, a: int, b: int) -> list[Term]:
    """weight·(x_b − x_a²)² + (1 − x_a)²."""
    return [(weight, 0, {b: 1}, a), (1, 1, {a: -1}, None)]


def dixon3dq(n: int) -> Model:
    ends: list[Term] = [(1, -1, {i: 1}, None) for i in (0, n - 1)]
    links: list[Term] = [(1, 0, {i: 1, i + 1: -1}, None) for i in range(1, n - 1)]
    return sum_of_squares(ends + links, np.full(n, -1.0))


def dqdrtic(n: int) -> Model:
    terms = [(w, 0, {i + j: 1}, None) for i in range(n - 2) for j, w in enumerate((1, 100, 100))]
    return sum_of_squares(terms, np.full(n, 3.0))


def srosenbr(n: int) -> Model:
    terms = [term for i in range(0, n, 2) for term in valley(100, i, i + 1)]
    return sum_of_squares(terms, np.tile([1.2, 1.0], n // 2))


def chainwoo(n: int) -> Model:
    terms = []
    for a in range(0, n - 2, 2):
        b, c, d = a + 1, a + 2, a + 3
        terms += valley(100, a, b) + valley(90, c, d)
        terms += [(10, -2, {b: 1, d: 1}, None), (0.1, 0, {b: 1, d: -1}, None)]
    return sum_of_squares(terms, np.array([-3.0, -1, -3, -1] + [-2] * (n - 4)), offset=1.0)


def testquad(n: int) -> Model:
    runs = ((1, 10), (499995, 500005), (999990, 1e6), (1, 1e6))
    eigenvalues = np.concatenate([np.linspace(*run, n // 4) for run in runs])
    return np.diag(eigenvalues), eigenvalues, eigenvalues.sum() / 2, np.ones(n)


FORMULAS = {
    "CHAINWOO": (chainwoo, 100),
    "DIXON3DQ_n1000": (dixon3dq, 1000),
    "DQDRTIC_n100": (dqdrtic, 100),
    "SROSENBR": (srosenbr, 100),
    "TESTQUAD_n1000": (testquad, 1000),
}


def model(name: str) -> Model:
    if name in FORMULAS:
        formula, n = FORMULAS[name]
        return formula(n)
    return from_s2mpj(S2MPJ_NAMES.get(name, name if "_n" in name else f"{name}_n100"))


def main() -> None:
    arrays = {}
    for name in CUTEST:
        hessian, gradient, value, x0 = model(name)
        lower = scipy.sparse.tril(scipy.sparse.coo_array(hessian))
        arrays[f"{name}.places"] = np.array([lower.row, lower.col], dtype=np.uint16)
        arrays[f"{name}.values"] = lower.data
        arrays[f"{name}.vectors"] = np.array([gradient, x0])
        arrays[f"{name}.value"] = np.array(value)
        print(name, len(x0))
    np.savez_compressed(DATA, **arrays)


if __name__ == "__main__":
    main()
