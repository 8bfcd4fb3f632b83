"""The drawn problems state the truth about themselves, and `minimize` solves them."""

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

import noisyqn as nq
from asv_benchmarks.suite.drawn import NOISES, SHAPES, Drawn


def test_probes_give_the_limit_of_a_drawn_problem():
    problems = [Drawn(seed, sizes=(300,)) for seed in range(30)]
    added = [p for p in problems if p.noise not in ("batches", "vanishing", "epochs")]
    assert "sparse" in {p.noise for p in added if not p.bounded}
    for problem in added:
        assert problem.bounded or problem.probed_limit() == pytest.approx(problem.limit, rel=0.1)


DRAWN = [Drawn(seed, sizes=(1, 3, 8)) for seed in range(5000, 5060)]


def test_a_drawn_problem_has_the_minimiser_and_gradient_that_it_states():
    assert {p.shape for p in DRAWN} == set(SHAPES)
    assert {p.noise for p in DRAWN} == set(NOISES)
    for problem in DRAWN:
        assert problem.value(problem.best) == pytest.approx(0, abs=1e-12)
        y = np.random.default_rng(0).uniform(0.01, 0.02, problem.n) / problem.condition**0.25

        def value(y, problem=problem):
            return problem.value(problem.best + problem.units * y)

        slope = problem.gradient(problem.best + problem.units * y) * problem.units
        expected = scipy.optimize.approx_fprime(y, value, 1e-5 * y)
        assert value(y) > 0
        np.testing.assert_allclose(slope, expected, atol=1e-3 * np.abs(slope).max())


def test_drawn_problems_end_near_the_limit_and_see_only_finite_points():
    scores = []
    for problem in DRAWN:
        sample = problem.sampler(np.random.default_rng(0))

        def gradient(x, sample=sample):
            assert np.isfinite(x).all()
            return sample(x)

        bounds = problem.bounds and scipy.optimize.Bounds(*problem.bounds)
        with np.errstate(all="ignore"):
            result = nq.minimize(gradient, problem.x0, bounds=bounds, max_evals=3000)
        scores.append(problem.score(result.x, 3000))
    assert np.median(scores) < 2
    assert np.mean(np.array(scores) > 15) < 0.2


@pytest.mark.parametrize(("seed", "astray"), [(3820, True), (5736, False)])
def test_a_start_in_another_basin_is_told_as_an_ode_solver_would(seed, astray):
    problem = Drawn(seed)
    path = scipy.integrate.solve_ivp(
        lambda _, x: -problem.gradient(x), (0, 1e7), problem.x0, method="LSODA", rtol=1e-6
    )
    assert (problem.value(path.y[:, -1]) > 0.5) == problem.starts_in_another_basin() == astray


@pytest.mark.parametrize(
    ("seed", "evaluations", "most"),
    [
        pytest.param(3240, 3000, 10, id="a bound holds one of many correlated variables"),
        pytest.param(3021, 3000, 10, id="a bound holds x, and the noise vanishes"),
        pytest.param(3290, 3000, 10, id="tiny units beside a plateau"),
        pytest.param(3445, 3000, 10, id="wide swings across a kink"),
        pytest.param(3719, 3000, 10, id="a long approach ends beside a plateau"),
        pytest.param(3560, 10_000, 1, id="a warm start under epochs has only a faint slope"),
    ],
)
def test_hard_combinations(seed, evaluations, most):
    problem = Drawn(seed)
    answers = [problem.minimize(run, evaluations).x for run in range(7)]
    assert np.median([problem.score(x, evaluations) for x in answers]) < most
