"""In exact arithmetic every method but sd and l-bfgs is the method of conjugate gradients."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import noisyqn as nq
import reference
from noisyqn.methods import _methods
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from noisyqn.verification import quadratics
from qncore.directions import directions
from qncore.simulation import loop

krylov_methods = pytest.mark.parametrize(
    "method", [m for m in reference.METHODS if m not in ("sd", "l-bfgs")]
)
easy = quadratics(n=(8, 30), condition=(20, 20), scale=(1, 1), spectra="even")


@krylov_methods
def test_every_property_holds(method):
    result = nq.verify(method, examples=10)
    assert {check.outcome for check in result.checks.values()} == {"passed"}, result


@krylov_methods
def test_no_scale_or_condition_slows_a_method_down(method):
    problems = quadratics(condition=(10, 1e8), scale=(1e-12, 1e12))
    result = nq.verify(method, properties="convergence", problems=problems, examples=40)
    assert result.checks["convergence"].examples >= 35
    assert result.passed, result


@krylov_methods
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("condition", [10.0, 1e8])
def test_a_method_takes_at_most_half_as_many_steps_again_as_scipys_cg(method, scale, condition):
    H = scipy.sparse.diags_array(scale * np.geomspace(1, condition, 60))
    c, steps = np.cos(np.arange(60)), []
    scipy.sparse.linalg.cg(H, -c, rtol=1e-8, maxiter=10_000, callback=steps.append)
    tol, maxiter = 1e-8 * np.linalg.norm(c), int(1.5 * len(steps))
    assert nq.simulate(nq.Quadratic(H, c), method, tol=tol, maxiter=maxiter).success


def test_l_bfgs_has_every_property_but_the_speed_of_cg_when_ill_conditioned():
    properties = [name for name in nq.verification.PROPERTIES if name != "convergence"]
    result = nq.verify("l-bfgs", properties=properties, examples=10)
    assert result.passed, result


@krylov_methods
@settings(max_examples=10)
@given(easy)
def test_the_iterates_are_scipys_and_the_directions_have_the_length_of_cgs(method, problem):
    trace, scipys = nq.simulate(problem, method, maxiter=6, trace=True).trace, []
    scipy.sparse.linalg.cg(
        problem.H,
        -problem.c,
        problem.x0.copy(),
        rtol=0,
        maxiter=5,
        callback=lambda x: scipys.append(x.copy()),
    )
    reference.assert_close_rows(trace.x[1:], scipys, 1e-10)
    for k, (p, g) in enumerate(zip(trace.p, trace.g, strict=True)):
        np.testing.assert_allclose(trace.g[: k + 1] @ p, -g @ g, rtol=1e-7)


@given(st.integers(0, 2**32), st.integers(2, 7))
def test_bfgs_ends_with_the_hessian(seed, n):
    rng = np.random.default_rng(seed)
    problem = nq.Quadratic(reference.spd(rng, np.linspace(1, 9, n)), rng.normal(size=n))
    lockstep = Lockstep(
        Plan.checked(problem, _methods.resolve("bfgs"), nq.noise.Noise(), 1, 0, n), [0]
    )
    lockstep.finish()
    loop.sample(lockstep.sampler, lockstep.run, lockstep.memory, 0)
    directions.next_direction(lockstep.memory, 0)  # takes in the last pair
    np.testing.assert_allclose(
        np.linalg.inv(lockstep.memory.history[0, 0, :, :n]), problem.H, atol=1e-7
    )


@given(easy, st.floats(1e-6, 0.9))
def test_the_direction_does_not_depend_on_rho(problem, delta):
    secant = nq.simulate(problem, "ml-bfgs", maxiter=5, trace=True).trace
    other = nq.simulate(problem, nq.CCQN(window=1, delta=delta), maxiter=5, trace=True).trace
    reference.assert_close_rows(other.p, secant.p, 1e-9)


@pytest.mark.parametrize("method", reference.METHODS)
def test_dense_sparse_and_operator_agree_with_a_direct_solve(method):
    H = scipy.sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    c = np.cos(np.arange(50))
    for form in (H, H.toarray(), scipy.sparse.linalg.aslinearoperator(H)):
        problem = nq.Quadratic(form, c, d=2.0)
        result = nq.simulate(problem, method)
        assert result.success
        np.testing.assert_allclose(result.x, np.linalg.solve(H.toarray(), -c), atol=1e-9)
        rounding = 2 * 4 * 2.0**-53 * (abs(H) @ abs(result.x) + abs(c))  # two sums of four terms
        assert (abs(result.jac - problem.gradient(result.x)) <= rounding).all()
        assert result.fun == pytest.approx(problem.value(result.x), rel=1e-14)
        assert len(result.grad_norms) == result.nit + 1


@pytest.mark.parametrize("method", reference.METHODS)
def test_a_step_takes_one_product(method):
    H, calls = nq.problems.random_quadratic(n=40).H, []
    operator = scipy.sparse.linalg.LinearOperator(H.shape, lambda v: calls.append(1) or H @ v)
    problem = nq.Quadratic(operator, np.ones(40))
    calls.clear()
    nq.simulate(problem, method, noise="gaussian:std=1e-3", maxiter=30)
    assert len(calls) == 30 + 2  # and a fresh gradient at either end


@pytest.mark.parametrize("method", reference.METHODS)
def test_norms_never_fall_below_what_rounding_allows(method):
    rng = np.random.default_rng(0)
    problem = nq.Quadratic(reference.spd(rng, np.linspace(1, 4, 30)), rng.normal(size=30))
    result = nq.simulate(problem, method, tol=1e-25, maxiter=300, trace=True)
    assert result.status == nq.Status.MAXITER
    assert 1e-17 < result.grad_norms.min() < 1e-14
    # From there on x wanders, within the bound on the rounding error of Hx + c.
    size = np.linalg.norm(np.abs(problem.H) @ np.abs(result.x) + np.abs(problem.c))
    assert result.grad_norms[-1] < problem.n * 2.0**-53 * size


def test_bfgs_works_for_a_hundred_thousand_variables():
    diagonal = 1.0 + np.arange(100_000) % 7
    result = nq.simulate(nq.Quadratic(scipy.sparse.diags_array(diagonal), -diagonal), "bfgs")
    assert result.nit == 7
    np.testing.assert_allclose(result.x, 1, atol=1e-9)
