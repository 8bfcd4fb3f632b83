"""Other people's data and models, judged by the objective over its statistical limit."""

import itertools

import numpy as np
import pytest
import scipy.optimize
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import expit

import noisyqn as nq
from asv_benchmarks.suite import exact


class Watched:
    """A gradient that keeps the points at which it was evaluated."""

    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)

    def farthest(self):
        return np.linalg.norm(self.points - self.points[0], axis=1).max()


@pytest.mark.parametrize(
    "name",
    [
        "least squares, diabetes, raw",
        "logistic, breast cancer, raw",
        "logistic, anes96, 2% of one class",
        "Poisson, cpunish, standardised",
        "variational, unknown scale, stackloss",
        "circuit, 2 qubits, 1,000 shots",
        "atoms, Lennard-Jones",
        "PDE, 8 zones",
    ],
)
def test_it_ends_near_the_limit_and_stays_near_home(name):
    workload, scores = nq.problems.workload(name), []
    for seed in range(3):
        grad = Watched(workload.stream(seed))
        with np.errstate(all="ignore"):
            result = nq.minimize(grad, workload.x0, max_evals=3000)
        scores.append(workload.score(result.x, 3000, workload.best))
        assert grad.farthest() < 10 * np.linalg.norm(workload.best.x - workload.x0)
    assert np.median(scores) < 5


def test_a_network_that_is_still_learning_is_no_success():
    workload = nq.problems.workload("network, iris")
    for seed in range(3):
        result = nq.minimize(workload.stream(seed), workload.x0, max_evals=1500)
        assert not result.success or workload.score(result.x, 1500) < 30
        assert result.success or "may still fall" in result.message


@pytest.mark.parametrize("noise", [False, True])
def test_moving_the_origin_changes_nothing(noise):
    workload, answers = nq.problems.workload("atoms, Lennard-Jones"), []
    for shift in (0.0, -10.0, 1e4):
        sample = workload.stream(0) if noise else lambda x: workload.exact(x)[1]
        found = nq.minimize(lambda x: sample(x - shift), workload.x0 + shift, max_evals=500)  # noqa: B023
        answers.append(workload.exact(found.x)[0])
    assert answers == pytest.approx([-44.326801] * 3, abs=1e-3)  # Wales and Doye's table


@pytest.mark.parametrize("seed", range(4))
def test_bending_on_raw_columns_is_not_taken_for_noise(seed):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(500), rng.normal(50, 10, 500), rng.lognormal(11, 0.6, 500)]
    y = rng.random(500) < expit(X @ [-3, 0.04, 1e-5])
    newton = np.zeros(3)
    for _ in range(20):
        p = expit(X @ newton)
        newton -= np.linalg.solve(X.T * p * (1 - p) @ X, X.T @ (p - y))
    result = nq.minimize(lambda w: X.T @ (expit(X @ w) - y) / 500, np.zeros(3))
    assert (result.success, result.noise_level) == (True, 0)
    np.testing.assert_allclose(result.x, newton, rtol=1e-6)


@pytest.mark.parametrize("start", [0.01, 0.2, 8.0])
def test_an_ode_is_never_tried_where_it_is_stiff(start):
    times = np.linspace(0.5, 8, 10)

    def gradient(x):
        rate = np.exp(x[0])
        assert rate < 300

        def decay(_, u):
            return [-rate * u[0], -rate * (u[0] + u[1])]

        u = solve_ivp(decay, (0, 8), [1, 0], t_eval=times, rtol=1e-4).y
        return [(u[0] - np.exp(-0.6 * times)) @ u[1]]

    result = nq.minimize(gradient, [np.log(start)], max_evals=200)
    assert np.exp(result.x) == pytest.approx(0.6, rel=0.01)


@pytest.mark.parametrize("ridge", [0, 0.01])
@pytest.mark.parametrize("x0", [0.0, 0.5])
def test_a_few_equal_samples_do_not_prove_that_there_is_no_noise(x0, ridge):
    for seed in range(5):
        rng = np.random.default_rng(seed)

        def gradient(x):
            return ridge * x + (rng.random() < 0.1) * (x - 2 + rng.normal(0, 0.3, 2))  # noqa: B023

        result = nq.minimize(gradient, [x0, x0], max_evals=3000)
        assert result.noise_level > 0
        np.testing.assert_allclose(result.x, 0.2 / (0.1 + ridge), atol=0.15)


def test_a_plateau_is_no_minimum():
    result = nq.minimize(lambda x: 2 * x * np.exp(-x * x), [40.0])
    assert result.status == nq.Status.STALLED
    assert "plateau" in result.message


@pytest.mark.parametrize("correlation", [0.5, 0.9])
def test_the_bound_holds_under_serially_correlated_noise(correlation):
    curvatures, misses = np.array([1.0, 3, 9]), 0
    for seed in range(30):
        draws = np.random.default_rng(seed).normal(size=(1200, 3)) * (1 - correlation**2) ** 0.5
        noise = itertools.accumulate(draws, lambda e, draw: correlation * e + draw)
        result = nq.minimize(
            lambda x: curvatures * (x - 1) + 0.1 * next(noise),  # noqa: B023
            np.zeros(3),
            max_evals=1200,
        )
        misses += np.linalg.norm(curvatures * (result.x - 1)) > result.grad_norm_bound
    assert stats.binomtest(int(misses), 30, 0.05, alternative="greater").pvalue > 0.01


def test_thirty_evaluations_are_enough_to_be_useful():
    curvatures, norms = np.geomspace(1, 10, 5), []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        grad = Watched(lambda x: curvatures * (x - 0.2) + rng.normal(0, 0.1, 5))  # noqa: B023
        result = nq.minimize(grad, np.zeros(5), max_evals=30)
        norms.append(np.linalg.norm(curvatures * (result.x - 0.2)))
        assert grad.farthest() < 5 * 0.2 * 5**0.5
    assert np.median(norms) < 3 * 0.1 * (5 / 30) ** 0.5


@pytest.mark.parametrize("std", [0, 0.1])
def test_a_warm_start_is_not_left_for_where_the_gradient_is_undefined(std):
    rng = np.random.default_rng(0)
    grad = Watched(lambda x: 100 * np.log(x / 0.5) + std * rng.normal(size=x.size))
    result = nq.minimize(grad, rng.uniform(0.499, 0.501, 300), max_evals=400)
    assert np.min(grad.points) > 0.4
    np.testing.assert_allclose(result.x, 0.5, atol=3e-4)


@pytest.mark.parametrize("name", ["BEALE", "BROWNBS", "CLIFF", "HELIX", "KOWOSB", "MEXHAT"])
def test_small_nonlinear_problems_are_solved_without_noise(name):
    assert exact.compare(name)[0].solved


def test_an_exact_run_ends_below_every_point_that_it_passed():
    values = []
    result = nq.minimize(
        scipy.optimize.rosen_der,
        np.resize([-1.2, 1], 6),
        callback=lambda so_far: values.append(scipy.optimize.rosen(so_far.x)),
    )
    assert scipy.optimize.rosen(result.x) <= min(values) + 1e-15
