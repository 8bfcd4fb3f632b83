"""Online L-BFGS, RES and SGD on a support vector machine, after Mokhtari and Ribeiro.

Their paper is arXiv 1409.2045. The loss is the squared hinge, and a sample is one row of the data.
"""

import numba
import numpy as np

import noisyqn as nq

ROWS, RIDGE = 10_000, 1e-4
# Each row is a feature vector times its label. The two classes overlap in every feature.
SIGNED = np.random.default_rng(0).uniform(-0.2, 0.8, (ROWS, 100))


@numba.njit
def value(w: np.ndarray) -> float:
    return np.mean(np.maximum(1 - SIGNED @ w, 0) ** 2) + RIDGE * (w @ w) / 2


@numba.njit
def gradient(w: np.ndarray) -> np.ndarray:
    return -2 * np.maximum(1 - SIGNED @ w, 0) @ SIGNED / ROWS + RIDGE * w


@numba.njit
def sample(w: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    row = SIGNED[rng.integers(0, ROWS)]
    return -2 * max(1 - row @ w, 0) * row + RIDGE * w


problem = nq.Problem(value, gradient, np.zeros(100), sample, name="SVM")

rates = "rate=1e-3|0.01|0.1|1,decay=harmonic"
methods = [f"olbfgs:{rates},batch=5", f"res:{rates},delta=5e-5", f"sgd:{rates}"]
data = nq.study.run(problem, methods, seeds=9, samples=1000, maxiter=20)
gaps = nq.study.best_of(data, tuning_seeds=3).gap.isel(step=-1).median("seed")
print("The median f - f* after 20,000 samples", gaps.squeeze().to_series().to_string(), sep="\n")
