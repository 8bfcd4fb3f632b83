"""Minimise a simulation that returns only a noisy value: the stock levels of eight products."""

import numpy as np
import scipy.stats

import noisyqn as nq

DEMAND = np.linspace(20, 90, 8)  # the median for each product
HOLDING, SHORTAGE, SPREAD = 1.0, 4.0, 0.3


def simulate(stock: np.ndarray, seed: int) -> float:
    """The mean cost of ten days. It is a black box, but its random numbers follow from `seed`."""
    demand = DEMAND * np.random.default_rng(seed).lognormal(0, SPREAD, (10, len(stock)))
    return np.maximum(HOLDING * (stock - demand), SHORTAGE * (demand - stock)).sum() / 10


rng = np.random.default_rng(0)
spacing = np.full(len(DEMAND), 0.5)  # about a hundredth of each variable's size


def gradient(stock: np.ndarray) -> np.ndarray:
    """A difference along a random direction. Both sides share a seed, so most noise cancels."""
    step, seed = spacing * rng.choice([-1, 1], len(stock)), rng.integers(2**63)
    return (simulate(stock + step, seed) - simulate(stock - step, seed)) / (2 * step)


# The bounds leave room for the spacing, so no simulation gets a negative stock.
result = nq.minimize(gradient, np.full(len(DEMAND), 50.0), bounds=(spacing, None), max_evals=5000)
print(result)

best = DEMAND * np.exp(SPREAD * scipy.stats.norm.ppf(SHORTAGE / (SHORTAGE + HOLDING)))
error = np.abs(result.x / best - 1).max()
print(f"After {2 * result.njev} simulations, every level is within {error:.1%} of the best one.")
assert error < 0.03
