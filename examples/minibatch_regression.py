"""Logistic regression from mini-batches, with no learning rate to choose."""

import numpy as np
import scipy.optimize
from scipy.special import expit

import noisyqn as nq

rng = np.random.default_rng(0)
features = rng.normal(size=(20_000, 20)) * np.geomspace(0.1, 3, 20)  # unevenly scaled
labels = rng.random(len(features)) < expit(features @ rng.normal(size=20) / 2)


def gradient(weights: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
    errors = expit(features[rows] @ weights) - labels[rows]
    return features[rows].T @ errors / len(errors)


def minibatch_gradient(weights: np.ndarray) -> np.ndarray:
    return gradient(weights, rng.integers(len(features), size=32))


result = nq.minimize(minibatch_gradient, np.zeros(20), max_evals=10_000)
print(result)

best = scipy.optimize.root(gradient, np.zeros(20)).x
true_norm = np.linalg.norm(gradient(result.x))
print(f"The full gradient there has norm {true_norm:.2g}.")
print(f"The weights are within {np.abs(result.x - best).max():.2g} of the full-data fit.")
assert true_norm < np.linalg.norm(gradient(np.zeros(20))) / 50
