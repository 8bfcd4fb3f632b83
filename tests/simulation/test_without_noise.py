"""In exact arithmetic every method but sd and l-bfgs is the method of conjugate gradients."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from hypothesis import given
from hypothesis import strategies as st

import noisyqn as nq
import reference
from noisyqn.methods import _methods
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from qncore import directions, loop

krylov_methods = pytest.mark.parametrize(
    "method", [m for m in reference.METHODS if m not in ("sd", "l-bfgs")]
)


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(8, 30))
    return nq.Quadratic(
        reference.spd(rng, np.linspace(1, 20, n)), *rng.normal(size=(1, n)), x0=rng.normal(size=n)
    )


def assert_diagonal(gram):
    size = np.sqrt(np.diag(gram))
    np.testing.assert_allclose(gram / np.outer(size, size), np.eye(len(gram)), atol=1e-9)


@krylov_methods
@given(problems())
def test_directions_are_conjugate_and_gradients_orthogonal(method, problem):
    trace = nq.simulate(problem, method, maxiter=6, trace=True).trace
    assert_diagonal(trace.p @ problem.H @ trace.p.T)
    assert_diagonal(trace.g @ trace.g.T)
    for k, (p, g) in enumerate(zip(trace.p, trace.g, strict=True)):
        np.testing.assert_allclose(trace.g[: k + 1] @ p, -g @ g, rtol=1e-7)


@krylov_methods
@given(problems())
def test_iterates_are_the_krylov_minimisers_and_scipys(method, problem):
    H, x0, g0 = problem.H, problem.x0, problem.gradient(problem.x0)
    found = nq.simulate(problem, method, maxiter=6, trace=True).trace.x
    scipys = []
    scipy.sparse.linalg.cg(
        H, -problem.c, x0.copy(), rtol=0, maxiter=5, callback=lambda x: scipys.append(x.copy())
    )
    reference.assert_close_rows(found[1:], scipys, 1e-10)
    for k in range(1, 6):
        V, _ = np.linalg.qr(np.transpose([np.linalg.matrix_power(H, i) @ g0 for i in range(k)]))
        reference.assert_close_rows(found[k], x0 - V @ np.linalg.solve(V.T @ H @ V, V.T @ g0), 1e-9)


@krylov_methods
@given(st.integers(0, 2**32), st.integers(1, 5))
def test_r_distinct_eigenvalues_take_r_steps(method, seed, r):
    rng = np.random.default_rng(seed)
    H = reference.spd(rng, 1.0 + np.arange(20) % r)
    result = nq.simulate(nq.Quadratic(H, rng.normal(size=20)), method)
    assert (result.success, result.nit) == (True, r)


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


@given(problems(), st.floats(1e-6, 0.9))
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
        np.testing.assert_allclose(result.jac, problem.gradient(result.x), atol=1e-15)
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
    assert 1e-17 < result.grad_norms.min() <= result.grad_norms[-1] < 1e-14


def test_bfgs_works_for_a_hundred_thousand_variables():
    diagonal = 1.0 + np.arange(100_000) % 7
    result = nq.simulate(nq.Quadratic(scipy.sparse.diags_array(diagonal), -diagonal), "bfgs")
    assert result.nit == 7
    np.testing.assert_allclose(result.x, 1, atol=1e-9)
