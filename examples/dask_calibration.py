"""Calibrate a slow, noisy simulation on a local Dask cluster, with 16 runs at a time.

The model is a population that grows at an unknown rate towards an unknown capacity, under random
weather. Each run gives the gradient of its squared misfit to the counts, by differences that share
their weather.
"""

import time

import numpy as np
from distributed import Client

import noisyqn as nq

WORKERS, ROUNDS, YEARS = 16, 25, 30
TRUTH = np.log([0.4, 50.0])  # the rate and the capacity


def simulate(x: np.ndarray, weather: np.ndarray) -> np.ndarray:
    """The logarithm of the population in each year."""
    (rate, capacity), logs = np.exp(x), [0.0]
    for shock in weather:
        logs.append(logs[-1] + rate * (1 - np.exp(logs[-1]) / capacity) + shock)
    return np.array(logs)


def gradient(x: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    time.sleep(0.05)  # as if it were slow
    weather = rng.normal(0, 0.02, YEARS)

    def misfit(x: np.ndarray) -> float:
        return float(np.mean((simulate(x, weather) - counts) ** 2))

    return np.array([misfit(x + h) - misfit(x - h) for h in 1e-5 * np.eye(2)]) / 2e-5


if __name__ == "__main__":
    counts = simulate(TRUTH, np.zeros(YEARS))
    # On a real cluster, give Client the scheduler's address instead.
    local = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=WORKERS, **local) as client:
        result = nq.minimize(
            gradient,
            np.log([0.2, 20.0]),
            args=(counts, np.random.default_rng(0)),  # each call gets its own stream
            executor=client,
            batch=WORKERS,
            max_evals=WORKERS * ROUNDS,
            max_step=0.5,
        )
    rate, capacity = np.exp(result.x)
    print(f"After {result.njev // WORKERS} rounds: rate {rate:.3f}, capacity {capacity:.1f}.")
    print("The counts came from a rate of 0.4 and a capacity of 50.")
    assert np.abs(result.x - TRUTH).max() < 0.02
