import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from scipy import stats
from scipy.optimize import rosen, rosen_der

import noisyqn as nq
from asv_benchmarks.suite import oracles

ORACLES = oracles.REACHED


@pytest.mark.parametrize("name", ORACLES)
def test_it_comes_within_twice_the_limit(name):
    assert ORACLES[name]().score() <= 2


@pytest.mark.parametrize("n", [2, 10, 100])
def test_without_noise_it_costs_under_three_times_scipy(n):
    x0 = np.resize([-1.2, 1], n)
    ours = nq.minimize(rosen_der, x0)
    assert ours.success
    assert np.linalg.norm(rosen_der(ours.x)) < 1e-5
    assert ours.njev < 3 * scipy.optimize.minimize(rosen, x0, jac=rosen_der, method="L-BFGS-B").njev


SMALL = {
    "one variable": oracles.additive(lambda x: np.sinh(x - 1), np.zeros(1), 0.5),
    "heavy tails": oracles.quadratic(nq.problems.random_quadratic(n=5), 0.1, oracles.heavy),
    "mini-batch": oracles.regression(False, 8, n=8),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_error_bar_covers_the_truth_and_is_not_idle(name):
    oracle = SMALL[name]
    runs = [nq.minimize(oracle.gradient(seed), oracle.x0, max_evals=600) for seed in range(150)]
    slack = np.array([run.grad_norm_bound / np.linalg.norm(oracle.true(run.x)) for run in runs])
    assert stats.binomtest(int(np.sum(slack < 1)), 150, 0.05, alternative="greater").pvalue > 0.01
    assert np.median(slack) < 4
    assert np.median([run.noise_level for run in runs]) == pytest.approx(oracle.epsilon, rel=0.15)


@pytest.mark.parametrize("method", [None, "ml-bfgs"])
@pytest.mark.parametrize("name", SMALL)
def test_success_with_tol_means_the_bound_is_met(name, method):
    oracle = SMALL[name]
    tol = oracle.epsilon * (0.15 if method is None else 1.5)
    runs = [nq.minimize(oracle.gradient(s), oracle.x0, tol=tol, method=method) for s in range(60)]
    assert all(run.success and run.njev < 10_000 for run in runs)
    assert sum(np.linalg.norm(oracle.true(run.x)) > tol for run in runs) <= 0.05 * 60


PROBLEM = nq.problems.random_quadratic(n=20)
WIGGLE = 1e6 * np.random.default_rng(0).normal(size=(20, 20))
REPEATABLE = {
    "float32": (lambda x: np.float32(PROBLEM.H) @ np.float32(x) + np.float32(PROBLEM.c), 1e-5),
    "rounded": (lambda x: PROBLEM.gradient(x).round(3), 1e-3),
    "oscillating": (lambda x: PROBLEM.gradient(x) + 1e-3 * np.sin(WIGGLE @ x + 1), 1e-3),
}


@pytest.mark.parametrize("name", REPEATABLE)
def test_repeatable_error_is_found_and_not_believed(name):
    grad, reachable = REPEATABLE[name]
    result = nq.minimize(grad, PROBLEM.x0)
    assert result.success
    assert result.noise_level > 0
    assert np.linalg.norm(PROBLEM.gradient(result.x)) < min(reachable, result.grad_norm_bound)
    assert not nq.minimize(grad, PROBLEM.x0, tol=1e-9).success


def test_noise_that_vanishes_at_the_minimiser_is_followed_down():
    rng = np.random.default_rng(0)
    result = nq.minimize(lambda x: PROBLEM.gradient(x) * rng.normal(1, 0.3, 20), PROBLEM.x0)
    assert result.success
    assert np.linalg.norm(PROBLEM.gradient(result.x)) < 1e-10


def test_many_variables_under_loud_noise_in_linear_memory():

    n, rng = 20_000, np.random.default_rng(0)
    curvatures = np.linspace(1, 3, n)
    nq.minimize(lambda x: x, [1.0])  # so that loading the kernels is not counted
    tracemalloc.start()
    result = nq.minimize(
        lambda x: curvatures * (x - 1) + rng.normal(size=n), np.zeros(n), memory=10, max_evals=500
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.linalg.norm(curvatures * (result.x - 1)) < 2 * (n / 500) ** 0.5
    assert peak < 8 * n * 200
