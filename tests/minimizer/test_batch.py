"""`batch=`: rounds of a fixed size, on quadratics whose minimiser and limit are known."""

import itertools

import numpy as np
import pytest
import scipy.optimize

import noisyqn as nq


class Regression:
    """Least squares on correlated columns in mixed units. A sample is one row, so Σ = H at 1."""

    def __init__(self, n, seed=0):
        rng = np.random.default_rng(n)
        self.root = (np.eye(n) + 0.5 / n**0.5 * rng.normal(size=(n, n))) * np.geomspace(0.3, 3, n)
        self.n, self.x0, self.rng = n, np.full(n, 0.5), np.random.default_rng(seed)

    def __call__(self, x):
        rows = self.rng.normal(size=x.shape) @ self.root
        residuals = (rows * (x - 1)).sum(axis=-1) + self.rng.normal(size=x.shape[:-1])
        return rows * residuals[..., None]

    def minimize(self, batch, rounds, **options):
        options |= {"batch": batch, "max_evals": batch * rounds, "vectorized": True}
        return nq.minimize(self, self.x0, **options)

    def score(self, result):
        return np.sum((self.root @ (result.x - 1)) ** 2) * result.njev / self.n


def noisy(rng):
    return lambda x: x - 1 + rng.normal(0, 0.1, len(x))


def exact(_):
    return scipy.optimize.rosen_der


def repeatable(_):
    return lambda x: x - 1 + np.random.default_rng(x.view(np.uint64)).normal(0, 0.01, len(x))


def failing(gradient, rng, share):
    return lambda x: gradient(x) * (np.nan if rng.random() < share else 1)


@pytest.mark.parametrize("kind", [noisy, exact, repeatable])
@pytest.mark.parametrize("batch", [1, 2, 5, 32])
def test_every_round_has_that_many_points(kind, batch):
    gradient = kind(np.random.default_rng(0))
    run = nq.Minimizer([-1.2, 1.0], batch=batch, max_evals=150 * batch + batch - 1)
    while not run.done:
        points = run.ask()
        assert len(points) == batch
        run.tell([gradient(x) for x in points])
    result = run.result()
    np.testing.assert_allclose(result.x, 1, atol=1e-6 if kind is exact else 0.05)
    assert (result.noise_level == 0) == (kind is exact)
    assert result.success or kind is not exact


@pytest.mark.parametrize(
    ("n", "batch", "rounds", "options", "most"),
    [
        (10, 32, 30, {}, 6),
        (10, 256, 30, {}, 6),
        (10, 2, 500, {}, 4),
        (40, 8, 300, {}, 4),
        (40, 32, 100, {"memory": 8}, 6),  # no room for a dense metric
    ],
)
def test_few_rounds_come_near_the_limit(n, batch, rounds, options, most):
    problems = [Regression(n, seed) for seed in range(5)]
    assert np.median([p.score(p.minimize(batch, rounds, **options)) for p in problems]) < most


@pytest.mark.parametrize("kind", [noisy, exact])
def test_a_failed_evaluation_costs_only_itself(kind):
    def rounds_needed(share):
        rng = np.random.default_rng(1)
        gradient = failing(kind(rng), rng, share)
        run = nq.Minimizer([-1.2, 1.0], batch=32, tol=0.03 if kind is noisy else None)
        while not run.done:
            run.tell([gradient(x) for x in run.ask()])
        result = run.result()
        assert result.success
        assert ("not finite" in result.message) == (share > 0)
        np.testing.assert_allclose(result.x, 1, atol=0.04)
        return result.njev / 32

    assert rounds_needed(0.25) <= (2 if kind is noisy else 1) * rounds_needed(0)


def test_a_gradient_that_always_fails_says_so():
    result = nq.minimize(lambda x: x * np.nan, [1.0, 2.0], batch=8)
    assert result.status == nq.Status.NOT_FINITE
    assert result.njev < 100


def test_error_bars_cover_and_a_success_is_near_the_limit():
    problems = [Regression(8, seed) for seed in range(20)]
    results = [p.minimize(32, 120) for p in problems]
    bars = np.array([r.x_stderr for r in results])
    covered = np.abs([r.x - 1 for r in results]) <= 1.96 * bars
    assert np.isfinite(bars).mean() > 0.6
    assert covered[np.isfinite(bars)].mean() > 0.85
    won = [p.score(r) for p, r in zip(problems, results, strict=True) if r.success]
    assert len(won) >= 10
    assert max(won) < 15


def test_a_run_that_is_cut_short_is_no_success():
    assert not any(Regression(10, seed).minimize(32, 8).success for seed in range(5))


def test_no_evaluation_leaves_the_bounds_or_the_cap():
    gradient, seen = noisy(np.random.default_rng(0)), []
    result = nq.minimize(
        lambda x: seen.append(x) or gradient(x),
        np.zeros(3),
        bounds=[(0, 0.5), (0, 2), (None, None)],
        max_step=0.2,
        batch=8,
        max_evals=800,
    )
    np.testing.assert_allclose(result.x, [0.5, 1, 1], atol=0.03)
    seen = np.array(seen)
    assert ((seen[:, :2] >= 0) & (seen[:, :2] <= [0.5, 2])).all()
    for k in range(8, len(seen), 8):
        assert np.abs(seen[:k] - seen[k]).max(axis=1).min() <= 0.2


@pytest.mark.parametrize(
    ("options", "answer"),
    [
        ({"l1": 0.25}, [0.75, 0.75, 0.75]),
        ({"l1": [2, 0, 0.5]}, [0, 1, 0.5]),
        ({"constraints": scipy.optimize.LinearConstraint([1, 1, 0], ub=1)}, [0.5, 0.5, 1]),
    ],
)
def test_constraints_and_penalties(options, answer):
    gradient = noisy(np.random.default_rng(0))
    result = nq.minimize(gradient, [-1, 0.2, 0], batch=16, max_evals=800, **options)
    np.testing.assert_allclose(result.x, answer, atol=0.03)


@pytest.mark.parametrize(
    ("kind", "batch", "memory"), [(noisy, 8, None), (noisy, 8, 1), (repeatable, 2, None)]
)
def test_a_checkpoint_after_any_round_resumes_to_the_same_bits(kind, batch, memory, tmp_path):
    def answer(reload):
        gradient = kind(np.random.default_rng(0))
        run = nq.Minimizer(np.arange(5.0), batch=batch, memory=memory, max_evals=45 * batch)
        while not run.done:
            run.tell([gradient(x) for x in run.ask()])
            if reload:
                run.save(tmp_path / "run")
                run = nq.Minimizer.load(tmp_path / "run")
        return run.result().x

    np.testing.assert_array_equal(answer(reload=True), answer(reload=False))


def test_rare_events_are_not_taken_for_an_exact_gradient():
    calls = itertools.count(1)
    result = nq.minimize(
        lambda x: 0.1 * x - 6.0 * (next(calls) % 60 == 0), [0.5, 2.0], batch=8, max_evals=4000
    )
    assert result.noise_level > 0
    np.testing.assert_allclose(result.x, 1, atol=0.5)


@pytest.mark.parametrize("option", [{"x_scale": 0.1}, {"max_step": 0.1}])
def test_the_first_step_is_bold_only_if_the_scale_is_known(option):
    def first_step(**options):
        run = nq.Minimizer([0.0, 0.0], **options)
        run.tell([x - 1 for x in run.ask()])
        return np.abs(run.ask()).max()

    assert first_step() < 1e-3
    assert 0.02 < first_step(**option) <= 0.1


def test_a_slope_without_end_is_no_success():
    gradient = noisy(np.random.default_rng(0))
    free, capped = (
        nq.minimize(lambda x: gradient(0 * x), [0.0, 0.0], batch=2, max_evals=2200, max_step=cap)
        for cap in (None, 1.0)
    )
    assert (free.status, capped.status) == (nq.Status.UNBOUNDED, nq.Status.MAX_EVALS)


def test_noise_that_is_zero_at_the_start_is_found():
    rng = np.random.default_rng(0)
    result = nq.minimize(
        lambda x: x * rng.normal(1, 0.3, 3) - 1, np.zeros(3), batch=8, max_evals=800
    )
    assert result.noise_level == pytest.approx(0.3 * 3**0.5, rel=0.2)
    np.testing.assert_allclose(result.x, 1, atol=0.06)


def test_rounds_stay_in_the_basin_that_they_start_in():
    rng = np.random.default_rng(0)

    def gradient(x):
        return rng.normal([1, 3, 9] * np.sin(x), 0.1)

    options = {"batch": 8, "max_evals": 240, "vectorized": True}
    ends = [nq.minimize(gradient, x0, **options).x for x0 in rng.uniform(-2.8, 2.8, (40, 3))]
    assert (np.abs(ends).max(axis=1) > np.pi).sum() <= 3


@pytest.mark.parametrize("batch", [None, 4])
def test_a_trace_of_noise_does_not_pass_for_rounding_error(batch):
    rng = np.random.default_rng(0)
    result = nq.minimize(
        lambda x: rng.normal(scipy.optimize.rosen_der(x), 1e-12),
        [-1.2, 1],
        batch=batch,
        max_evals=200,
    )
    assert not result.success or np.abs(result.x - 1).max() < 1e-6
