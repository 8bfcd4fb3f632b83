"""The gap f − f* that the drivers record, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

import noisyqn as nq
from noisyqn.methods import _methods
from noisyqn.problems import _quadratic_minimum
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._reduction import Reducer

N = 14
H = 5 * np.eye(N) - 2 * np.eye(N, k=1) - 2 * np.eye(N, k=-1)
SOLUTION = np.arange(N) * 100.0 - 300  # integers, so that c is exact, and f* is about −2e6
FORMS = {"dense": np.array, "sparse": scipy.sparse.csr_array, "operator": aslinearoperator}


def planned(problem, method="cg", std=1e-6, maxiter=60):
    noise = nq.noise.Gaussian(std=std)
    return Plan.checked(problem, _methods.resolve(method), noise, 20, None, maxiter)


def finished(plan, seeds=(0,), **options):
    lockstep = Lockstep(plan, seeds, **options)
    lockstep.finish()
    return lockstep


def exact_gap(x):
    error = np.array([Fraction(a) - Fraction(b) for a, b in zip(x, SOLUTION, strict=True)])
    return float(error @ H.astype(int).astype(object) @ error / 2)


@pytest.mark.parametrize("form", FORMS)
def test_the_gap_is_accurate_far_below_the_rounding_of_f(form):
    problem = nq.Quadratic(FORMS[form](H), -H @ SOLUTION)
    lockstep = finished(planned(problem), trace=True, gap=True)
    expected = [exact_gap(x) for x in (*lockstep.run.trace_vectors[:, 0], lockstep.x)]
    assert expected[-1] < 1e-18 * expected[0]
    np.testing.assert_allclose(lockstep.run.gaps[0], expected, rtol=1e-3)


def test_recording_the_gap_changes_no_bit_and_lanes_do_not_change_the_gap():
    plan = planned(nq.problems.random_quadratic(30), "lm-ccqn", 1e-2)
    together = finished(plan, range(5), gap=True).run
    np.testing.assert_array_equal(together.norms, finished(plan, range(5)).run.norms)
    np.testing.assert_array_equal(together.gaps[3], finished(plan, [3], gap=True).run.gaps[0])


def test_a_reduced_run_has_the_gap_of_its_own_basis():
    plan = planned(nq.Quadratic(H, -H @ SOLUTION), std=1e-2)
    reduced = Reducer([plan], 100).reduce(plan)
    lockstep = finished(reduced, gap=True)
    last = 0.5 * lockstep.gradient**2 @ (1 / reduced.problem.backend.diagonal[:N])
    np.testing.assert_allclose(lockstep.run.gaps[0, [0, -1]], [exact_gap([0] * N), last], rtol=1e-6)


def test_a_band_too_wide_to_factorise_is_solved_by_iteration(monkeypatch):
    monkeypatch.setattr(_quadratic_minimum, "_BAND_WORK", 0)
    problem = nq.Quadratic(scipy.sparse.csr_array(H), -H @ SOLUTION)
    np.testing.assert_allclose(problem.backend.minimiser, SOLUTION, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
def test_a_problem_without_a_minimum_has_no_gap(form):
    problem = nq.Quadratic(FORMS[form](np.array([[1.0, 2], [2, 1]])), [1, -2])
    assert np.isnan(finished(planned(problem), gap=True).run.gaps[0, 0])
