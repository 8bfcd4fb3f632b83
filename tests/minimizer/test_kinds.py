"""Kinds of noise and shape that a method can get wrong. Each is judged over several seeds."""

import itertools

import numpy as np
import pytest
from scipy import stats

import noisyqn as nq
from asv_benchmarks.suite import oracles

N, SEEDS = 2000, range(5)
_rng = np.random.default_rng(7)
A = _rng.normal(size=(640, 8)) * np.linspace(1, 4, 8)
B = A @ _rng.normal(size=8) + _rng.normal(size=640)
FIT, H = np.linalg.lstsq(A, B)[0], A.T @ A / 640
LIMIT = np.trace(np.linalg.solve(H, np.cov((A * (A @ FIT - B)[:, None]).T))) / (2 * 32 * N)


def runs(make, x0, **options):
    options = {"max_evals": N} | options
    return [nq.minimize(make(np.random.default_rng(seed)), x0, **options) for seed in SEEDS]


def gap(results):
    return np.median([(r.x - FIT) @ H @ (r.x - FIT) / 2 for r in results])


def batch(w, rows, b=B):
    return A[rows].T @ (A[rows] @ w - b[rows]) / len(rows)


@pytest.mark.parametrize("residual", [0, 1e-6])
def test_small_residuals_lower_the_limit_and_it_is_still_reached(residual):
    b = A @ FIT + residual * (B - A @ FIT)
    found = runs(lambda rng: lambda w: batch(w, rng.integers(640, size=32), b), np.zeros(8))
    assert gap(found) < 4 * LIMIT * residual**2 + 1e-18


def test_the_errors_of_an_epoch_cancel():
    def make(rng):
        rows = itertools.chain.from_iterable(
            rng.permutation(640).reshape(-1, 32) for _ in itertools.count()
        )
        return lambda w: batch(w, next(rows))

    assert gap(runs(make, np.zeros(8))) < LIMIT / 10


@pytest.mark.parametrize("call", [500, 1900])
def test_one_wild_gradient_costs_little_and_is_counted(call):
    def make(rng):
        calls = itertools.count()
        return lambda w: batch(w, rng.integers(640, size=32)) + 1e9 * (next(calls) == call)

    found = runs(make, np.zeros(8))
    assert gap(found) < 4 * LIMIT
    assert all("Outliers" in result.message for result in found)


def test_spikes_that_keep_coming_are_not_taken_for_noise():
    def make(rng):
        return lambda x: x - 1 + rng.normal(size=2) * (1e4 if rng.random() < 0.003 else 1)

    errors = [np.mean((r.x - 1) ** 2) for r in runs(make, np.zeros(2), max_evals=12_000)]
    assert np.median(errors) < 5 / 12_000


def test_a_first_step_into_a_wall_is_taken_back():
    rates = np.array([1e5, 1, 1])  # the first step multiplies the first term by about e^200

    def make(rng):
        return lambda x: rates * (np.expm1(np.minimum(rates * x, 600)) + 0.3 * rng.normal(size=3))

    errors = [np.mean((rates * result.x) ** 2) for result in runs(make, np.zeros(3))]
    assert np.median(errors) < 5 * 0.3**2 / N


def test_correlated_noise_does_not_drive_x_out_of_its_basin():
    def make(rng):
        error = np.zeros(10)

        def gradient(x):
            error[:] = 0.9 * error + 0.08 * rng.normal(size=10)
            return x / (1 + x * x) + error

        return gradient

    long_run_variance = (0.08 / 0.1) ** 2
    errors = [np.mean(result.x**2) for result in runs(make, np.full(10, 0.1))]
    assert np.median(errors) < 5 * long_run_variance / N


def test_a_condition_number_of_a_million():
    assert oracles.HARD["condition 1e6, n = 100"]().score() < 5


def test_a_lasso_is_solved_from_its_subgradient():
    def loss(w):
        return np.mean((A @ w - B) ** 2) / 2 + 3 * np.abs(w).sum()

    best = np.zeros(8)
    for _ in range(3000):  # proximal gradient descent
        moved = best - 0.05 * batch(best, np.arange(640))
        best = np.sign(moved) * np.maximum(np.abs(moved) - 0.05 * 3, 0)
    assert 0 < np.count_nonzero(best) < 8

    def make(rng):
        return lambda w: batch(w, rng.integers(640, size=32)) + 3 * np.sign(w)

    short, long = (
        np.median([loss(r.x) - loss(best) for r in runs(make, np.zeros(8), max_evals=budget)])
        for budget in (500, 5000)
    )
    assert long < short / 3 < (loss(0 * best) - loss(best)) / 100


def test_quantiles_of_very_different_sizes():
    sizes, z = np.geomspace(1, 1e4, 20), stats.norm.ppf(0.8)
    found = runs(lambda rng: lambda x: (rng.normal(0, sizes) < x) - 0.8, np.zeros(20))
    errors = np.array([result.x / sizes - z for result in found])
    variance = 0.8 * 0.2 / stats.norm.pdf(z) ** 2 / N  # of a sample's quantile
    assert np.median(errors**2 @ sizes) < 5 * variance * sizes.sum()


def test_gradients_from_differences_of_noisy_values():
    curvatures = np.geomspace(1, 10, 6)

    def make(rng):
        def gradient(x):
            signs = rng.choice([-1, 1], 6)
            return signs * (signs @ (curvatures * (x - 1)) + rng.normal())

        return gradient

    gaps = [curvatures @ (result.x - 1) ** 2 for result in runs(make, np.zeros(6))]
    assert np.median(gaps) < 4 * (1 / curvatures).sum() / N


def test_a_chain_that_lags_behind_x():
    def make(rng):
        state = np.zeros(3)

        def gradient(x):
            state[:] = 0.8 * state + 0.2 * x + 0.1 * rng.normal(size=3)
            return state - 1

        return gradient

    long_run_variance = (0.1 / 0.2) ** 2
    errors = [np.mean((result.x - 1) ** 2) for result in runs(make, np.zeros(3))]
    assert np.median(errors) < 4 * long_run_variance / N


def test_it_stays_in_the_basin_that_it_starts_in():
    found = runs(lambda rng: lambda x: np.sin(x) + 0.3 * rng.normal(size=4), [2.0, -2, 1, 0])
    assert np.median([np.abs(result.x).max() for result in found]) < 0.05


def test_x_scale_makes_the_units_irrelevant():
    units = 2.0 ** np.array([-60, -20, 0, 5, 10, 20, 40, 60])  # powers of two round nothing

    def solve(unit):
        rng = np.random.default_rng(0)

        def gradient(x):
            return batch(x / unit, rng.integers(640, size=32)) / unit

        return nq.minimize(gradient, np.zeros(8), x_scale=unit, max_evals=N).x / unit

    error = solve(units) - FIT
    assert error @ H @ error / 2 < 10 * LIMIT
    exact = nq.minimize(lambda x: (x / units - 1) / units, np.zeros(8), x_scale=units)
    np.testing.assert_allclose(exact.x, units, rtol=1e-9)


def test_a_run_that_has_reached_rounding_error_says_so():
    rng = np.random.default_rng(0)
    b = A @ FIT
    result = nq.minimize(lambda w: batch(w, rng.integers(640, size=32), b), np.zeros(8), tol=1e-300)
    assert "max_evals" not in result.message
    assert result.njev < 10_000
    np.testing.assert_allclose(result.x, FIT, atol=1e-13)


@pytest.mark.parametrize("tol", [1e-2, 1e-9])
def test_noise_in_the_last_digit_of_one_sample_does_not_block_a_proof(tol):
    calls = itertools.count()

    def gradient(x):
        return np.sinh(x - 1) * [1, 5, 9] * (1 + 4e-16 * (next(calls) == 0))

    result = nq.minimize(gradient, np.zeros(3), tol=tol, max_evals=1000)
    assert result.success
    assert np.linalg.norm(gradient(result.x)) < tol


def test_a_wide_model_goes_on_improving_with_a_low_rank_metric():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 10)) @ rng.normal(size=(10, 300)) + rng.normal(size=(400, 300))
    y = X @ rng.normal(size=300) / 30 + rng.normal(size=400)
    hessian = X.T @ X / 400 + 0.3 * np.eye(300)
    best = np.linalg.solve(hessian, X.T @ y / 400)
    noise = np.cov((X * (X @ best - y)[:, None]).T) / 32

    def gradient(w):
        rows = rng.integers(400, size=32)
        return X[rows].T @ (X[rows] @ w - y[rows]) / 32 + 0.3 * w

    error = nq.minimize(gradient, np.zeros(300), memory=40, max_evals=4000).x - best
    assert error @ hessian @ error < 3 * np.trace(np.linalg.solve(hessian, noise)) / 4000


def test_a_table_of_which_each_batch_touches_few_rows():
    rng, n, size = np.random.default_rng(0), 3000, 64
    shares = 1 / np.arange(10, n + 10)
    shares, best = shares / shares.sum(), rng.normal(size=n)
    batches = iter(rng.choice(n, (N, size), p=shares))

    def gradient(x):
        rows = next(batches)
        return np.bincount(rows, x[rows] - best[rows] + rng.normal(size=size), n) / size

    result = nq.minimize(gradient, np.zeros(n), max_evals=N)
    assert shares @ (result.x - best) ** 2 < 5 * n / (size * N)  # the means' variance, weighted
    assert np.mean(np.abs(result.x - best) < 1.96 * result.x_stderr) > 0.85


def test_a_lopsided_gradient_far_from_the_origin_still_takes_a_first_step():
    curvatures = np.array([1.0, 1e-9, 1e-9, 1e-9, 1e-9])
    result = nq.minimize(lambda x: curvatures * (x - 1e9 - 8), np.full(5, 1e9), max_evals=200)
    assert result.x[0] == pytest.approx(1e9 + 8, abs=1e-3, rel=0)
