"""Places that look like a minimum and are none, and bounds that must hold all the same."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax

import noisyqn as nq


def runs(make, x0, seeds, **options):
    with np.errstate(all="ignore"):
        return [nq.minimize(make(np.random.default_rng(s)), x0, **options) for s in range(seeds)]


@pytest.mark.parametrize("n", [2, 5])
def test_separable_data_has_no_minimiser(n):
    rows = np.random.default_rng(n).normal(size=(200, n))
    rows[:, 0] = np.abs(rows[:, 0]) + 0.3

    def make(rng):
        return lambda w: -expit(-(A := rows[rng.integers(200, size=32)]) @ w) @ A / 32

    assert not any(result.success for result in runs(make, np.zeros(n), 5, max_evals=4000))


def test_a_softmax_that_has_saturated_is_no_success():
    def make(rng):
        def gradient(z):
            weights, costs = softmax(z), np.array([0, 1, 1]) + rng.normal(size=3)
            return weights * (costs - weights @ costs)

        return gradient

    assert not any(result.success for result in runs(make, np.zeros(3), 5, max_evals=4000))


@pytest.mark.parametrize("n", [2, 10])
def test_a_saddle_is_left(n):
    def make(rng):
        return lambda x: np.r_[x[0] ** 3 - x[0], x[1:]] + 0.1 * rng.normal(size=n)

    ends = np.abs([result.x[0] for result in runs(make, np.zeros(n), 12, max_evals=3000)])
    assert np.mean(np.abs(ends - 1) < 0.05) > 0.8


def test_the_bound_holds_for_a_molecule_that_is_free_to_turn():
    def forces(x):
        length = np.linalg.norm(bond := x[3:] - x[:3])
        decay = np.exp(-2 * (length - 1.1))
        return np.r_[-bond, bond] * 12 * decay * (1 - decay) / length

    def make(rng):
        return lambda x: forces(x) + 0.1 * rng.normal(size=6)

    found = runs(make, [0, 0, 0, 0.8, 0.8, 0.6], 40, max_evals=300)
    misses = sum(np.linalg.norm(forces(result.x)) > result.grad_norm_bound for result in found)
    assert stats.binomtest(int(misses), 40, 0.08, alternative="greater").pvalue > 0.01
    assert max(abs(np.linalg.norm(r.x[3:] - r.x[:3]) - 1.1) for r in found) < 0.05


def test_a_bound_that_chance_holds_proves_no_tol():
    def make(rng):
        return lambda x: x - 0.05 + rng.normal(size=1)

    found = runs(make, [0.0], 100, bounds=(0, None), tol=0.03, max_evals=2000)
    assert sum(result.success and abs(result.x[0] - 0.05) > 0.03 for result in found) <= 5
