"""`x_stderr`, `covariance` and `history`."""

import matplotlib
import numpy as np
import pytest
from scipy import stats

import noisyqn as nq


def run(H, seed=0, mix=1.0, **options):
    rng, n = np.random.default_rng(seed), len(H)
    options = {"max_evals": 2000} | options
    return nq.minimize(
        lambda x: H @ (x - 1) + 0.1 * np.dot(mix, rng.normal(size=n)), np.zeros(n), **options
    )


@pytest.mark.parametrize("memory", [None, 1])
def test_the_intervals_cover_and_match_the_closed_form(memory):
    H = nq.problems.random_quadratic(n=8).H
    runs = [run(H, seed, memory=memory) for seed in range(50)]
    stderr = np.array([result.x_stderr for result in runs])
    assert 0.9 <= np.mean(np.abs([result.x - 1 for result in runs]) < 1.96 * stderr) <= 0.99
    least = 0.1 * np.linalg.norm(np.linalg.inv(H), axis=0) / 2000**0.5
    assert 1 < np.median(stderr / least) < 2
    assert (runs[0].covariance is None) == (memory is not None)


def test_the_covariance_has_the_shape_of_the_true_one():
    H = np.array([[1.0, 0.9], [0.9, 1.0]])
    result = next(r for seed in range(9) if np.isfinite((r := run(H, seed)).x_stderr).all())
    np.testing.assert_allclose(np.diag(result.covariance), result.x_stderr**2)
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    assert result.covariance[0, 1] < 0


def test_the_covariance_has_the_true_correlation():
    runs = [run(np.array([[1.0, 0.9], [0.9, 1.0]]), seed) for seed in range(9)]
    correlations = [r.covariance[0, 1] / r.x_stderr.prod() for r in runs]
    assert np.median(correlations) == pytest.approx(-0.994, abs=0.02)


@pytest.mark.parametrize("n", [3, 30])
def test_the_ellipsoid_holds_the_minimiser(n):
    runs = [run(np.eye(n), seed) for seed in range(60)]
    distances = [(r.x - 1) @ np.linalg.solve(r.covariance, r.x - 1) for r in runs]
    assert np.mean(distances < stats.chi2.ppf(0.95, n)) >= 0.85
    assert np.median(distances) > stats.chi2.median(n) / 4


def test_a_warm_start_gets_bars_that_cover():
    curvatures, runs = np.geomspace(1e-3, 1e-2, 5), []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        noisy = lambda x: curvatures * x + 0.01 * rng.normal(size=5)  # noqa: B023, E731
        runs.append(nq.minimize(noisy, np.zeros(5), max_evals=3000))
    ratios = np.array([np.abs(result.x) / result.x_stderr for result in runs])
    assert np.mean(ratios > 0) > 0.7
    assert np.mean(ratios[ratios > 0] < 1.96) > 0.88


SYMMETRIC = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 2]])


def test_a_symmetry_of_the_noise_too_is_said():
    runs = [run(SYMMETRIC, seed, mix=SYMMETRIC) for seed in range(12)]
    unknown = np.isinf([result.x_stderr for result in runs])
    assert unknown[:, :2].all()
    assert unknown[:, 2].mean() < 0.5
    assert all("symmetry" in result.message for result in runs)
    assert not np.isnan([result.covariance for result in runs]).any()


def test_a_symmetry_with_noise_along_it_gets_no_bars_or_wide_ones():
    runs = [run(SYMMETRIC, seed) for seed in range(15)]
    stderr, least = np.array([r.x_stderr for r in runs]), 0.1 / 2 / 2000**0.5
    assert np.median(stderr[:, :2]) > 100 * least
    assert np.mean(np.abs([r.x[2] - 1 for r in runs]) < 1.96 * stderr[:, 2]) > 0.85
    assert not np.isnan([result.covariance for result in runs]).any()


@pytest.mark.parametrize("options", [{"max_evals": 40}, {"method": "ml-bfgs"}])
def test_without_enough_averaging_there_is_no_error_bar(options):
    result = run(np.eye(2), **options)
    assert np.isinf(result.x_stderr).all()
    assert "x_stderr is inf" in result.message


def test_a_variable_with_few_events_is_not_blamed_on_a_flat_direction():
    rng = np.random.default_rng(0)

    def gradient(x):
        return (x - 1 + 0.1 * rng.normal(size=4)) * (rng.random(4) < [1, 1, 1, 0.01])

    runs = [nq.minimize(gradient, np.full(4, 0.9), max_evals=2000) for _ in range(5)]
    assert all(result.x_stderr[3] == np.inf for result in runs)
    assert any("1 of 4 variables, which have had under 50 gradients" in r.message for r in runs)


def test_an_exact_minimiser_has_no_error():
    assert not run(np.eye(2), mix=0.0).x_stderr.any()


def test_the_history_runs_from_start_to_answer_in_bounded_room():
    result = run(np.eye(150), max_evals=300)
    history = result.history
    assert history.x.shape == (len(history.njev), 100)
    assert (np.diff(history.njev) > 0).all()
    assert (history.njev[-1], history.grad_norm[-1]) == (result.njev, result.grad_norm)
    np.testing.assert_array_equal(
        history.x[[0, -1]], [np.zeros(100), result.x[history.coordinates]]
    )


def test_a_full_history_is_thinned():
    from noisyqn.minimizer.method._history import Recorder

    recorder, evaluations = Recorder(1), 1
    while evaluations < 1e15:
        recorder.add(evaluations, np.ones(1), 1.0)
        evaluations = int(recorder.due) + 1
    njev = recorder.history(evaluations, np.ones(1), 1.0).njev
    assert 200 <= len(njev) <= 400
    assert (njev[0], np.diff(njev).min() > 0) == (1, True)


@pytest.mark.parametrize("options", [{}, {"mix": 0.0}, {"max_evals": 1}])
def test_the_plot_shows_the_history(options):
    matplotlib.use("agg")
    result = run(np.eye(20), **options)
    left, right = nq.plot_history(result).axes
    np.testing.assert_array_equal(left.lines[0].get_xdata(), np.maximum(result.history.njev, 1))
    assert len(right.lines) == 12


@pytest.mark.parametrize("root", [0.3, 0.41, 1.7])
def test_float32_rounding_is_not_averaged_away(root):
    def true(x):
        return x**3 + x - root**3 - root

    result = nq.minimize(lambda x: true(np.float32(x)), np.zeros(3), max_evals=600)
    assert np.linalg.norm(true(result.x)) < result.grad_norm_bound
    assert (np.abs(result.x - root) < 3 * result.x_stderr).all()
    np.testing.assert_allclose(result.x, root, rtol=1e-6)
