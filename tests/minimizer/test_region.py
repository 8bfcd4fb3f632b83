"""Bounds, the cap on the step, and the time limit."""

import time

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

import noisyqn as nq
from noisyqn.problems.workloads import _regression


@st.composite
def boxed_problems(draw):
    """Least squares with uneven columns, in a box with open, narrow and closed sides."""
    n, rng = draw(st.integers(1, 6)), np.random.default_rng(draw(st.integers(0, 2**32)))
    A = (rng.normal(size=(12, n)) + draw(st.sampled_from([0, 2]))) * 10 ** rng.uniform(-1, 1, n)
    b = A @ rng.normal(size=n) + rng.normal(size=12)
    lower = rng.normal(size=n)
    upper = lower + rng.choice([0, 1e-7, 0.5, 3, np.inf], n)
    lower[rng.random(n) < 0.2] = -np.inf
    return A, b, lower, upper, rng.normal(0, 2, n)


def run(problem, std, rounded=False, **options):
    A, b, _, _, x0 = problem
    rng, points = np.random.default_rng(0), []

    def gradient(x):
        points.append(x.copy())
        g = A.T @ (A @ x - b) + std * rng.normal(size=len(x))
        return g.round(3) if rounded else g

    return nq.minimize(gradient, x0, **options), np.array(points)


@given(boxed_problems(), st.sampled_from([0, 1e-3, 1]), st.booleans(), st.sampled_from([1, None]))
def test_no_evaluation_leaves_the_box(problem, std, rounded, memory):
    box = scipy.optimize.Bounds(*problem[2:4])
    result, points = run(problem, std, rounded, bounds=box, max_evals=400, memory=memory)
    points = np.vstack([points, result.x])
    assert ((box.lb <= points) & (points <= box.ub)).all()


@given(
    boxed_problems(), st.sampled_from([0, 1e-3, 1]), st.booleans(), st.floats(-5, 0), st.booleans()
)
def test_no_evaluation_is_beyond_the_cap(problem, std, rounded, exponent, boxed):
    bounds = scipy.optimize.Bounds(*problem[2:4]) if boxed else None
    points = run(problem, std, rounded, bounds=bounds, max_step=10**exponent, max_evals=300)[1]
    for k in range(1, len(points)):
        assert np.abs(points[:k] - points[k]).max(axis=1).min() <= 10**exponent


@given(boxed_problems())
def test_an_exact_run_finds_the_bounded_minimiser(problem):
    A, b, lower, upper, _ = problem
    result = run(problem, 0, bounds=scipy.optimize.Bounds(lower, upper))[0]
    open_box = lower, np.nextafter(upper, np.inf)
    right = scipy.optimize.lsq_linear(A, b, open_box, method="bvls", tol=1e-14).x
    assert result.success
    np.testing.assert_allclose(result.x, right, atol=1e-6)
    assert result.grad_norm < 1e-5


@pytest.mark.parametrize("standardised", [False, True])
def test_active_bounds_cost_the_free_variables_nothing(standardised):
    X, y = _regression.data("diabetes", standardised=standardised)
    workload = nq.problems.workload(
        f"least squares, diabetes, {'standardised' if standardised else 'raw'}"
    )
    lower = np.r_[-np.inf, np.zeros(10)]
    best = scipy.optimize.lsq_linear(X, y, (lower, np.inf), method="bvls").x
    free = best > lower
    noise = np.cov((X[:, free] * (X @ best - y)[:, None]).T) / _regression.BATCH
    limit = np.trace(np.linalg.solve(X[:, free].T @ X[:, free] / len(y), noise)) / (2 * 3000)
    runs = [
        nq.minimize(workload.stream(seed), workload.x0, bounds=(lower, None), max_evals=3000)
        for seed in range(15)
    ]
    assert np.median([workload.exact(r.x)[0] - workload.exact(best)[0] for r in runs]) < 2.5 * limit
    # One bound holds its variable so weakly that a run may leave it for a while.
    held = [[r.x[~free], r.jac[~free], r.x_stderr[~free]] for r in runs]
    assert not np.median(np.abs(held), axis=0)[:, 1:].any()
    assert np.mean([result.success for result in runs]) > 0.7


def test_tol_speaks_of_the_projected_gradient():
    rng = np.random.default_rng(0)
    result = nq.minimize(
        lambda x: x - [-5, 1] + rng.normal(0, 0.1, 2), [1, 0], bounds=(0, None), tol=0.02
    )
    assert result.success
    assert result.x[0] == 0
    assert abs(result.x[1] - 1) < result.grad_norm_bound <= 0.02


@pytest.mark.parametrize("std", [0, 0.1])
def test_a_corner_is_an_answer(std):
    rng = np.random.default_rng(0)
    result = nq.minimize(lambda x: rng.normal([1, -1], std), [0, 0], bounds=(-1, 2), max_evals=500)
    assert (result.success, list(result.x), result.grad_norm_bound) == (True, [-1, 2], 0)


@pytest.mark.parametrize(
    ("bounds", "answer"),
    [
        ([(0, 1), (None, 2)], [1, 2]),
        (((0, 1), (2, 3)), [1, 3]),
        ([[0, 1], [2, 3]], [1, 3]),
        (np.array([[0, 1], [2, 3]]), [1, 3]),
        ((np.array([0, 1]), np.array([2, 3])), [2, 3]),
        ([np.zeros(2), np.ones(2)], [1, 1]),
        (([0, 0], [1, None]), [1, 5]),
        ((None, 4), [4, 4]),
        ([(6, 6), (None, None)], [6, 5]),
        (scipy.optimize.Bounds(0, [1, np.inf]), [1, 5]),
    ],
)
@pytest.mark.filterwarnings("ignore:bounds=")
def test_each_spelling_of_bounds(bounds, answer):
    np.testing.assert_allclose(nq.minimize(lambda x: x - 5, [0, 0], bounds=bounds).x, answer)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [(0, 1)] * 3}, "each of the 2 variables"),
        ({"bounds": [(0, 1), (3, 2)]}, "variable 1 no value"),
        ({"bounds": (np.nan, 1)}, "variable 0 no value"),
        ({"bounds": ([0, 1], [2, 3])}, "could be"),
        ({"bounds": 3}, "Cannot read bounds"),
        ({"bounds": (0, 1), "method": "cg"}, "leave method out"),
        ({"max_step": 0}, "max_step must"),
        ({"max_time": -1}, "max_time must"),
    ],
)
def test_bad_limits(options, message):
    with pytest.raises(ValueError, match=message):
        nq.minimize(lambda x: x, [0, 0], **options)


def test_bounds_through_scipy():
    found = scipy.optimize.minimize(
        scipy.optimize.rosen,
        [-1.2, 1],
        jac=scipy.optimize.rosen_der,
        bounds=[[-2, 0.5], [0, None]],
        method=nq.scipy_method,
    )
    np.testing.assert_allclose(found.x, [0.5, 0.25], atol=1e-8)


def test_a_time_limit_has_its_own_status_and_keeps_the_best_point(monkeypatch):
    rng, calls = np.random.default_rng(0), []
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))
    result = nq.minimize(
        lambda x: calls.append(0) or x - 1 + rng.normal(0, 0.1, 2), [0, 0], max_time=500.5
    )
    assert (result.status, result.success, result.njev) == (nq.Status.MAX_TIME, False, 501)
    np.testing.assert_allclose(result.x, 1, atol=0.03)
