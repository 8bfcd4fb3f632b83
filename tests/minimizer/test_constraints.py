"""Linear constraints and the L1 penalty, against SciPy, scikit-learn and closed forms."""

import copy

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import noisyqn as nq

TARGET = np.array([0.7, 0.5, 0.1, -0.4, -1.0])
ON_SIMPLEX = np.array([0.6, 0.4, 0, 0, 0])
INSIDE = np.array([0.5, 0.3, 0.2, 0, 0])  # the answer for TARGET_INSIDE, with clear multipliers
TARGET_INSIDE = INSIDE + np.array([1, 1, 1, 0.5, 0])


def simplex(n=5):
    return {"bounds": (0, None), "constraints": LinearConstraint(np.ones(n), 1, 1)}


def noisy(target, noise=0.1, seed=0, seen=None):
    rng = np.random.default_rng(seed)

    def grad(x):
        if seen is not None:
            seen.append(x.copy())
        return x - target + noise * rng.normal(size=len(target))

    return grad


def drawn_set(rng, n):
    """Rows and bounds around a point. Many pass through it, and some rows are redundant."""
    m = rng.integers(2 * n + 2)
    whole = rng.random() < 0.5
    a = rng.integers(-1, 2, (m, n)).astype(float) if whole else rng.normal(size=(m, n))
    inside = rng.integers(-1, 2, n).astype(float) if whole else rng.normal(size=n)
    if m > 2:
        a[0] = a[1] + 2 * a[2]

    def around(values):
        below, above = rng.choice([0, 0.5, 2, np.inf, np.inf], (2, len(values)))
        return values - below, values + above

    return LinearConstraint(a, *around(a @ inside)), Bounds(*around(inside))


def least_linear(g, l1, rows, bounds):
    """By HiGHS: the least gᵀx + Σ l1 |x| on the set."""
    one, none = np.eye(len(g)), np.zeros_like(rows.A)
    lifted = [
        LinearConstraint(np.c_[rows.A, none], rows.lb, rows.ub),
        LinearConstraint(np.block([[one, one], [-one, one]]), 0),
    ]
    box = Bounds(np.r_[bounds.lb, 0 * g], np.r_[bounds.ub, np.full(len(g), np.inf)])
    return scipy.optimize.milp(np.r_[g, l1], constraints=lifted, bounds=box)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.integers(1, 12), st.booleans(), st.booleans())
def test_without_noise_scipy_finds_no_way_down_from_the_answer(seed, n, penalised, sparse):
    rng, seen = np.random.default_rng(seed), []
    rows, bounds = drawn_set(rng, n)
    root, slope = rng.normal(size=(2 * n, n)), 3 * rng.normal(size=n)
    l1 = penalised * rng.uniform(-1, 3, n).clip(0)

    def grad(x):
        seen.append(x.copy())
        return root.T @ (root @ x + np.tanh(root @ x)) + x + slope

    given_rows = LinearConstraint(scipy.sparse.csr_array(rows.A), rows.lb, rows.ub)
    options = {"bounds": bounds, "constraints": given_rows if sparse else rows, "l1": l1}
    result = nq.minimize(grad, 5 * rng.normal(size=n), **options)
    x, points = result.x, np.array(seen)
    assert result.success
    assert ((bounds.lb <= points) & (points <= bounds.ub)).all()
    values, rounding = points @ rows.A.T, 1e-11 * (1 + np.abs(points) @ np.abs(rows.A.T))
    assert ((rows.lb - rounding <= values) & (values <= rows.ub + rounding)).all()
    # The objective is convex, so its linear model bounds what any nearby point could gain.
    near = Bounds(np.maximum(bounds.lb, x - 1), np.minimum(bounds.ub, x + 1))
    assert grad(x) @ x + l1 @ np.abs(x) - least_linear(grad(x), l1, rows, near).fun < 1e-5


def test_a_set_is_refused_exactly_if_scipy_finds_it_empty():
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        rows, bounds = drawn_set(rng, 5)
        shift = rng.normal(size=len(rows.A))
        rows = LinearConstraint(rows.A, rows.lb + shift, rows.ub + shift)
        verdicts.add(feasible := least_linear(np.zeros(5), np.zeros(5), rows, bounds).success)
        if feasible:
            nq.Minimizer(np.zeros(5), bounds=bounds, constraints=rows)
        else:
            with pytest.raises(ValueError, match="no feasible point"):
                nq.Minimizer(np.zeros(5), bounds=bounds, constraints=rows)
    assert verdicts == {True, False}


@pytest.mark.parametrize("size", [1, 1e30])
def test_x0_is_moved_to_the_nearest_feasible_point(size):
    start = nq.Minimizer(size * TARGET, **simplex()).ask()[0]
    assert start.sum() == pytest.approx(1, abs=1e-12)
    assert start.min() >= 0
    assert size > 1 or start == pytest.approx(ON_SIMPLEX, abs=1e-14)


def test_a_long_row_is_met():
    assert nq.Minimizer(np.zeros(10**4), **simplex(10**4)).ask()[0] == pytest.approx(1e-4)


def test_a_long_ordering_gives_the_isotonic_regression():
    y = np.linspace(0, 1, 500) + np.random.default_rng(0).normal(0, 0.1, 500)
    rises = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(499, 500))
    result = nq.minimize(lambda x: x - y, 0 * y, constraints=LinearConstraint(rises, 0))
    np.testing.assert_allclose(result.x, scipy.optimize.isotonic_regression(y).x, atol=1e-9)


def test_an_assignment_with_its_redundant_row():
    costs = np.random.default_rng(0).random((8, 8))
    sums = [
        LinearConstraint(np.kron(*pair), 1, 1)
        for pair in ((np.eye(8), np.ones(8)), (np.ones(8), np.eye(8)))
    ]
    result = nq.minimize(lambda x: costs, np.zeros((8, 8)), bounds=(0, None), constraints=sums)
    best = np.eye(8)[scipy.optimize.linear_sum_assignment(costs)[1]]
    np.testing.assert_allclose(result.x, best, atol=1e-12)
    assert not result.x[best == 0].any()


def test_a_row_with_one_variable_is_met_exactly():
    rows = LinearConstraint(-2 * np.eye(5), -0.6, 0.2)
    assert list(nq.minimize(noisy(TARGET), 0 * TARGET, constraints=rows).x[[0, 4]]) == [0.3, -0.1]


@pytest.mark.parametrize("options", [{}, {"memory": 1}, {"batch": 16}, {"max_step": 0.05}])
def test_with_noise_the_simplex_is_kept_and_the_answer_is_near_the_limit(options):
    scores, covered, successes = [], [], 0
    for seed in range(9):
        seen = []
        grad = noisy(TARGET_INSIDE, seed=seed, seen=seen)
        result = nq.minimize(grad, np.ones(5), max_evals=3000, **simplex(), **options)
        assert np.min(seen) >= 0
        np.testing.assert_allclose(np.sum(seen, axis=1), 1, atol=1e-12)
        assert not result.x[3:].any()
        assert not result.jac[3:].any()
        assert np.linalg.norm(result.jac) < 0.02
        scores.append(((result.x - INSIDE) ** 2).sum() / (2 * 0.1**2 / 3000))
        covered.append(np.abs(result.x - INSIDE) <= 3 * result.x_stderr)
        successes += result.success
    assert np.median(scores) < 3
    assert np.mean(covered) > 0.85
    assert successes >= 5


def test_max_step_holds_on_a_slanted_face():
    seen, rows = [], LinearConstraint([[1, 1, 1, 1, 1], [1, -3, 0, 2, 0]], ub=[1, 0.2])
    grad = noisy(5 * TARGET, seen=seen)
    nq.minimize(grad, np.zeros(5), max_evals=500, constraints=rows, l1=0.3, max_step=0.1)
    points = np.array(seen)
    assert all(np.abs(points[:k] - points[k]).max(axis=1).min() <= 0.1 for k in range(1, len(seen)))


@pytest.mark.parametrize("low", [1, -np.inf])
@pytest.mark.parametrize("memory", [None, 2])
def test_noise_that_a_row_cancels_costs_nothing(memory, low):
    rng, best = np.random.default_rng(0), np.linspace(0.05, 0.15, 10)

    def grad(x):
        return x - best + 0.01 * rng.normal(size=10) + rng.normal() - 1

    budget = LinearConstraint(np.ones(10), low, 1)
    options = {"max_evals": 3000, "memory": memory, "constraints": budget}
    runs = [nq.minimize(grad, np.zeros(10), **options) for _ in range(5)]
    assert np.median([((r.x - best) ** 2).sum() for r in runs]) < 6 * 9 * 0.01**2 / 3000
    assert np.median([r.noise_level for r in runs]) == pytest.approx(0.03, rel=0.3)
    assert nq.minimize(grad, np.zeros(10), tol=0.005, memory=memory, constraints=budget).success


def test_tol_speaks_of_the_projected_gradient():
    result = nq.minimize(noisy(TARGET_INSIDE), np.zeros(5), tol=0.02, **simplex())
    assert result.success
    assert result.njev < 3000
    assert np.linalg.norm(result.x - INSIDE) <= result.grad_norm_bound <= 0.02


def test_a_vertex_has_no_error():
    rng, costs = np.random.default_rng(0), np.array([3.0, 1, 2, 5])
    result = nq.minimize(lambda x: costs + rng.normal(size=4), 0 * costs, **simplex(4))
    assert result.success
    assert list(result.x) == [0, pytest.approx(1, abs=1e-13), 0, 0]
    assert not result.x_stderr.any()


def test_a_problem_that_falls_along_an_equality_is_unbounded():
    result = nq.minimize(lambda x: TARGET, TARGET, constraints=simplex()["constraints"])
    assert result.status.name == "UNBOUNDED"


@pytest.mark.parametrize("batch", [None, 8])
def test_a_lasso_has_the_zeros_of_scikit_learn(batch):
    lasso = pytest.importorskip("sklearn.linear_model").Lasso
    rng = np.random.default_rng(0)
    data = rng.normal(size=(1000, 30)) + 0.5 * rng.normal(size=(1000, 1))
    y = data[:, :5] @ [3, -2, 1.5, 1, -1] + rng.normal(size=1000)
    best = lasso(0.2, fit_intercept=False, tol=1e-14, max_iter=10**5).fit(data, y).coef_

    def grad(w, size):
        rows = rng.integers(1000, size=size) if size else slice(None)
        return (data[rows] @ w - y[rows]) @ data[rows] / len(y[rows])

    for size, error in (0, 1e-8), (32, 0.02):
        result = nq.minimize(grad, np.ones(30), args=(size,), l1=0.2, max_evals=3000, batch=batch)
        np.testing.assert_array_equal(result.x == 0, best == 0)
        np.testing.assert_allclose(result.x, best, atol=error)
        assert not result.jac[best == 0].any()


def test_l1_and_constraints_follow_the_form_of_x0():
    def grad(x):
        return {"w": x["w"] - [[2, 0.5], [-3, 1]], "b": x["b"] - 0.5}

    tie = LinearConstraint([1, 0, 0, 0, -1], 0, 0)  # w[0, 0] = b
    result = nq.minimize(
        grad, {"w": np.ones((2, 2)), "b": 0.0}, l1={"w": 1, "b": None}, constraints=tie
    )
    np.testing.assert_allclose(result.x["w"], [[0.75, 0], [-2, 0]], atol=1e-9)
    assert result.x["b"] == pytest.approx(0.75)


def test_constraints_that_limit_nothing_change_no_bit():
    plain = nq.minimize(noisy(TARGET), np.zeros(5), max_evals=300)
    for options in {"constraints": []}, {"l1": 0}, {"constraints": LinearConstraint(TARGET)}:
        assert (
            nq.minimize(noisy(TARGET), np.zeros(5), max_evals=300, **options).x == plain.x
        ).all()


def test_through_scipy():
    how = {"jac": scipy.optimize.rosen_der, "constraints": LinearConstraint([1, 2], ub=1)}
    ours = scipy.optimize.minimize(scipy.optimize.rosen, [-1, 2], method=nq.scipy_method, **how)
    theirs = scipy.optimize.minimize(scipy.optimize.rosen, [0, 0], method="SLSQP", tol=1e-14, **how)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-6)


def test_scipy_reports_the_value_with_its_penalty():
    found = scipy.optimize.minimize(
        lambda x: ((x - 3) @ (x - 3) / 2, x - 3),
        [0],
        jac=True,
        method=nq.scipy_method,
        options={"l1": 1},
    )
    assert (found.x[0], found.fun) == pytest.approx((2, 2.5))


def finished(run, grad):
    while not run.done:
        run.tell([grad(x) for x in run.ask()])
    return run


@pytest.mark.parametrize("pause", [5, 200])
@pytest.mark.parametrize("way", ["file", "copy"])
@pytest.mark.parametrize("memory", [None, 1])
def test_a_run_resumes_to_the_same_bits(tmp_path, pause, way, memory):
    rows = LinearConstraint([[1, 1, 1, 1, 1], [1, -1, 0, 0, 0]], [1, -np.inf], [1, 0.1])
    options, grad = {"constraints": rows, "l1": 0.3, "memory": memory}, noisy(TARGET)
    whole = finished(nq.Minimizer(np.ones(5), max_evals=500, **options), noisy(TARGET)).result()
    run = finished(nq.Minimizer(np.ones(5), max_evals=pause, **options), grad)
    run.result()
    if way == "file":
        run.save(tmp_path / "run.npz")
        run = nq.Minimizer.load(tmp_path / "run.npz")
    else:
        run = copy.deepcopy(run)
    run.max_evals = 500
    np.testing.assert_array_equal(finished(run, grad).result().x, whole.x)


def test_another_version_of_the_method_goes_on_from_the_core(tmp_path, monkeypatch):
    grad, options = noisy(TARGET_INSIDE), {"checkpoint": tmp_path / "run.npz", **simplex()}
    before = nq.minimize(grad, np.zeros(5), max_evals=1000, **options)
    monkeypatch.setattr("noisyqn.minimizer.method._tuning.VERSION", "another")
    np.testing.assert_allclose(
        nq.Minimizer.load(options["checkpoint"]).result().jac, before.jac, atol=0.02
    )
    after = nq.minimize(grad, np.zeros(5), max_evals=3000, **options)
    np.testing.assert_allclose(after.x, INSIDE, atol=0.01)


def test_a_checkpoint_with_other_constraints_is_refused(tmp_path):
    nq.Minimizer(TARGET, checkpoint=tmp_path / "run.npz", l1=1, **simplex())
    for change, name in ({"l1": 2}, "l1"), ({"constraints": None}, "set of constraints"):
        with pytest.raises(ValueError, match=f"different {name}"):
            nq.Minimizer(TARGET, checkpoint=tmp_path / "run.npz", **simplex() | {"l1": 1} | change)


def test_a_resumed_run_follows_the_order_of_its_keys(tmp_path):
    def solve(keys, row, budget):
        return nq.minimize(
            lambda x: {key: x[key] - 1 for key in x},
            dict.fromkeys(keys, 0.0),
            constraints=LinearConstraint(row, ub=1),
            l1={"a": 0.5, "b": 0},
            checkpoint=tmp_path / "run.npz",
            max_evals=budget,
        )

    solve("ab", [1, 2], 4)
    assert solve("ba", [2, 1], 500).x == pytest.approx({"a": 0.2, "b": 0.4})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, r"shape \(1, 3\), but x0 has 2"),
        ({"constraints": [LinearConstraint([1, np.nan])]}, r"constraints\[0\].A\[0, 1\]"),
        ({"constraints": LinearConstraint([1, 1], 2, 1)}, "its lb is 2 and its ub 1"),
        ({"constraints": LinearConstraint([1, 1], np.nan, 1)}, "its lb is nan"),
        ({"constraints": LinearConstraint([0, 0], 1, 2)}, "no feasible point"),
        ({"constraints": LinearConstraint([1, 0], 3), "bounds": (0, 1)}, "no feasible point"),
        (
            {"constraints": LinearConstraint([[1, 1], [1, 0], [2, 2]], [1, 0, 3], [1, 1, 4])},
            r"rows \[0, 2\]",
        ),
        ({"constraints": NonlinearConstraint(sum, 0, 1)}, "only linear"),
        ({"constraints": [{"type": "eq", "fun": sum}]}, "only linear"),
        ({"constraints": np.eye(2)}, "Pass a scipy.optimize.LinearConstraint"),
        ({"l1": -1}, "l1 is -1 for variable 0"),
        ({"l1": [0, np.nan]}, "l1 is nan for variable 1"),
        ({"l1": [1, 2, 3]}, "l1 has shape"),
        ({"l1": True}, "l1 cannot be True"),
        ({"l1": 1, "method": "cg"}, "leave method out"),
    ],
)
def test_bad_input_is_refused_before_the_first_call(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.minimize(lambda x: pytest.fail("It was called."), [0, 0], **options)


def test_a_zero_that_chance_holds_proves_no_tol():
    runs = [nq.minimize(noisy([1.3], 2, seed), [0], l1=1, tol=0.15) for seed in range(100)]
    assert sum(run.success for run in runs) > 80
    assert sum(run.success and abs(run.x[0] - 0.3) > 0.15 for run in runs) <= 8


@pytest.mark.parametrize("batch", [None, 4])
def test_noise_failures_and_mixed_units_never_lead_outside(batch):
    rng = np.random.default_rng(0)

    def grad(x):
        seen.append(x / units)
        return (
            (x / units - target + rng.normal(size=8)) / units if rng.random() > 0.1 else np.nan * x
        )

    for _ in range(15):
        (rows, bounds), seen = drawn_set(rng, 8), []
        units, target = 10 ** rng.uniform(-3, 3, 8), 3 * rng.normal(size=8)
        scaled = LinearConstraint(rows.A / units, rows.lb, rows.ub)
        box = Bounds(bounds.lb * units, bounds.ub * units)
        nq.minimize(
            grad, units, max_evals=400, bounds=box, constraints=scaled, l1=1 / units, batch=batch
        )
        values = np.array(seen) @ rows.A.T
        assert ((rows.lb - 1e-9 <= values) & (values <= rows.ub + 1e-9)).all()
