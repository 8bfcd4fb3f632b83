import pickle
import sys

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

import noisyqn as nq
from noisyqn.problems.workloads import _regression


def first_run(problem, noise="gaussian:std=2"):
    return nq.study.run(problem, "sgd:rate=1e-99", noise, 1, maxiter=1).squeeze()


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_minimum_and_the_limit_are_found_in_any_units(unit):
    problem = nq.Problem(lambda x: unit * (5 + rosen(x)), lambda x: unit * rosen_der(x), [-1.2, 1])
    data = first_run(problem)
    assert problem.minimum / unit == pytest.approx(5, abs=1e-13)
    assert data.gap[0] / unit == pytest.approx(24.2)
    right = 4 * np.trace(np.linalg.inv(rosen_hess(np.ones(2)))) / 2
    assert data.limit * unit == pytest.approx(right, rel=1e-3)


def test_badly_scaled_variables_do_not_hide_the_minimum():
    rng = np.random.default_rng(0)
    A, b = (1 + 0.1 * rng.normal(size=(40, 8))) * np.logspace(-4, 4, 8), rng.normal(size=40)
    problem = nq.Problem(lambda x: np.sum((A @ x - b) ** 2), lambda x: 2 * (A @ x - b) @ A, [0] * 8)
    assert problem.minimum == pytest.approx(np.linalg.lstsq(A, b)[1][0], rel=1e-10)


def test_the_limit_of_own_samples_leaves_out_a_symmetry():
    def gradient(x):
        return np.array([3, -3]) * (x[0] - x[1])

    def sample(x, rng):
        return gradient(x) + np.array([1, -1]) * rng.normal(0, 2)

    problem = nq.Problem(lambda x: 1.5 * (x[0] - x[1]) ** 2, gradient, [1, 0], sample)
    assert first_run(problem, None).limit == pytest.approx(4 / 3 / 2, rel=0.15)


def test_what_is_given_is_not_computed():
    points = []

    def gradient(x):
        points.append(x)
        return 2 * x

    problem = nq.Problem(lambda x: x @ x, gradient, [1, 2], lambda x, rng: x, -1, limit=0.25)
    data = first_run(problem, None)
    assert (data.minimum, data.limit, data.gap[0]) == (-1, 0.25, 6)
    assert np.min(points) > 0.9  # nothing has looked for the minimiser, which is 0


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("method", ["cg", "sgd"])
def test_a_quadratics_minimum_limit_and_gap(form, method):
    H, c = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]]), np.array([1.0, 2, 3])
    noises = ["uniform:std=2", "relative:std=1", lambda rng, x, samples: np.zeros((samples, 3))]
    data = nq.study.run(nq.Quadratic(form(H), c, 1e9), method, noises, 1, maxiter=2).squeeze()
    fall = c @ np.linalg.solve(H, c) / 2
    np.testing.assert_allclose(data.minimum, 1e9 - fall, rtol=1e-15)
    np.testing.assert_allclose(data.gap[:, 0], fall, rtol=1e-13)
    np.testing.assert_allclose(data.limit, [2 * np.trace(np.linalg.inv(H)), 0, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"value": 3}, "value must be a function"),
        ({"value": lambda x: x}, r"In the problem 'p': value\(x\) has shape \(2,\)"),
        ({"value": lambda x: np.nan}, r"value\(x0\) is nan"),
        ({"gradient": lambda x: x[:1]}, r"gradient\(x\) has length 1"),
        ({"sample": lambda x, rng: None}, r"sample\(x, rng\) must be an array"),
        ({"sampler": lambda rng: 1}, "must return a function"),
        ({"sample": min, "sampler": min}, "keep one"),
        ({"limit": 1}, "it has none"),
        ({"minimum": 9}, "above value"),
        ({"bounds": (0, 1)}, r"x0\[1\] = 2 is not between"),
        ({"bounds": [(0, 9)] * 3}, "Cannot read bounds"),
        ({"value": np.sum, "gradient": np.ones_like}, "found no minimum.*minimum="),
        ({"gradient": lambda x: -2 * x}, "slope of 10 .* the slope -10.*Check the sign"),
        ({"gradient": lambda x: x}, "Check the sign, the factor"),
        ({"gradient": lambda x: 2 * x * [1, 0]}, "the terms of the gradient"),
        ({"full_cost": 3}, "it has none"),
    ],
)
def test_a_faulty_problem_is_refused_before_anything_is_stored(tmp_path, options, message):
    sound = {"value": lambda x: x @ x, "gradient": lambda x: 2 * x, "x0": [1, 2], "name": "p"}
    with pytest.raises((TypeError, ValueError), match=message):
        nq.study.run(nq.Problem(**sound | options), "sgd", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_s2mpj_is_the_problem_itself_and_cutest_its_model():
    problem, x = nq.problems.s2mpj("rosenbr"), np.array([0.3, 2.0])
    assert problem.value(x) == pytest.approx(rosen(x))
    np.testing.assert_allclose(pickle.loads(pickle.dumps(problem)).gradient(x), rosen_der(x))
    data = nq.study.run(["s2mpj:ROSENBR", "cutest:ROSENBR"], "bfgs", seeds=1, maxiter=0)
    assert data.gap[0].item() == pytest.approx(24.2)
    assert data.minimum[1] > 4
    assert data.attrs["quadratic_models"] == ["ROSENBR"]
    assert nq.problems.s2mpj("HS4").minimum == pytest.approx(8 / 3)  # on its bounds
    with pytest.raises(ValueError, match="has constraints"):
        nq.problems.s2mpj("HS6")


@pytest.mark.parametrize(
    "problem", ["s2mpj:ROSENBR", "workload:atoms, copper", nq.Problem(rosen, rosen_der, [0, 0])]
)
def test_simulate_says_what_to_use_instead(problem):
    with pytest.raises(ValueError, match=r"nonlinear problem.*study\.run.*minimize"):
        nq.simulate(problem)


@pytest.mark.parametrize("name", nq.problems.WORKLOADS)
def test_a_workload_has_the_gradient_of_its_objective(name):
    workload, rng = nq.problems.workload(name), np.random.default_rng(0)
    x, step = workload.x0, 1e-7 * rng.normal(size=workload.n)
    slope = (workload.value(x + step) - workload.value(x - step)) / 2
    assert workload.gradient(x) @ step == pytest.approx(slope, rel=1e-4)
    assert workload.stream(0)(x).shape == x.shape


def test_the_limit_of_a_least_squares_workload_has_a_closed_form():
    X, y = _regression.data("diabetes", standardised=True)
    residuals = X @ np.linalg.lstsq(X, y)[0] - y
    noise = np.cov((X * residuals[:, None]).T) / _regression.BATCH
    data = first_run("workload:Least Squares,diabetes,standardised", None)
    assert data.minimum == pytest.approx(np.mean(residuals**2) / 2)
    right = np.trace(np.linalg.solve(X.T @ X / len(X), noise)) / 2
    assert data.limit == pytest.approx(right, rel=0.1)


def test_gaps_are_from_one_minimum_and_local_scores_from_the_answers_own():
    def exact(x):
        return (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], 4 * x * (x**2 - 1) + 0.1

    class Jump:
        def solve(self, oracle):
            return np.array([0.9])

    well = nq.problems.workloads.Workload(exact, lambda x, rng: exact(x)[1] + rng.normal(), [-2])
    left, _, right = np.sort(np.roots([4, 0, -4, 0.1]))
    data = nq.study.run(well, Jump(), seeds=1, maxiter=1)
    assert well.minimum == pytest.approx(exact(np.array([left]))[0])
    assert data.minimum.item() == well.minimum
    above = exact(np.array([0.9]))[0] - exact(np.array([right]))[0]
    assert nq.study.local_scores(data, well).item() == pytest.approx(above * 20 / data.limit.item())


def test_the_minimum_is_found_where_a_long_step_leaves_the_domain():
    logs = nq.Problem(
        lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, np.linspace(2, 30, 1500)
    )
    assert logs.minimum == pytest.approx(1500, rel=1e-12)
    with pytest.raises(ValueError, match="found no minimum"):
        _ = nq.Problem(np.sum, np.ones_like, np.zeros(1500)).minimum


@pytest.mark.parametrize("x0", [[0, 0], [1, -2], [1e-9, 3]])
def test_a_kink_or_a_start_at_the_minimiser_is_no_fault(x0):
    problem = nq.Problem(lambda x: np.abs(x).sum() + x @ x, lambda x: np.sign(x) + 2 * x, x0)
    assert problem.minimum == pytest.approx(0, abs=1e-6)


def test_a_wrong_gradient_is_only_warned_of_if_the_minimum_is_given():
    with pytest.warns(UserWarning, match="Check the sign"):
        first_run(nq.Problem(lambda x: x @ x, lambda x: -2 * x, [1, 2], minimum=0), None)


def test_missing_data_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.datasets", None)
    with pytest.raises(ImportError, match="extra `workloads`"):
        _regression.data("iris", standardised=False)
    with pytest.raises(ValueError, match="Did you mean 'atoms, copper'"):
        nq.problems.workload("atoms, coper")


def test_a_minimum_at_which_f_underflows_is_found():
    assert nq.problems.classic("HILBERTB_n100").backend.best.limit > 0
