import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import noisyqn as nq
import reference
from noisyqn.csa import _cyipopt, _nlp
from qncore.csa import alone as csa_alone

both_solvers = pytest.mark.parametrize("solver", ["exact", "ipopt"])


@st.composite
def subproblems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = (2, draw(st.sampled_from([1, 2, 5, 14])), draw(st.integers(1, 6)))
    ties, duplicates, flat, uneven = (draw(st.booleans()) for _ in range(4))
    a, b = rng.integers(-3, 4, shape).astype(float) if ties else rng.normal(size=shape)
    if duplicates:
        a[:, -1], b[:, -1] = a[:, 0], b[:, 0]
    if flat:
        b[rng.random(b.shape) < draw(st.sampled_from([0.5, 1.0]))] = 0
    if uneven:
        a, b = (part * 10.0 ** rng.integers(-4, 5, (len(a), 1)) for part in (a, b))
    of_a, of_b = (10.0 ** draw(st.integers(-15, 15)) for _ in range(2))
    lower = draw(st.sampled_from([-np.inf, -1e6, -1.0, 0.0, 0.5])) * draw(
        st.sampled_from([1, of_a / of_b])
    )
    return a * of_a, b * of_b, lower, draw(st.integers(0, shape[2] - 1))


def assert_feasible(found, a, b, lower, drop):
    assert found.gamma >= lower
    assert len(set(found.dropped)) == len(found.dropped) <= drop
    assert_same_value(
        found.objective, reference.objective(a, b, found.gamma, found.dropped), a, 1e-9
    )


def assert_same_value(found, expected, a, tolerance):
    """As norms, because an optimum of zero is reached only to the rounding error of a."""
    assert found**0.5 == pytest.approx(
        expected**0.5, rel=tolerance / 2, abs=1e-14 * np.abs(a).max()
    )


@settings(max_examples=600)
@given(subproblems())
def test_exact_equals_enumeration(problem):
    a, b, lower, drop = problem
    found = nq.csa.solve(a, b, lower=lower, drop=drop)
    assert found.optimal
    assert_feasible(found, *problem)
    assert_same_value(found.objective, reference.enumerate_csa(*problem)[0], a, 1e-9)


@settings(max_examples=300)
@given(subproblems())
def test_ipopt_equals_enumeration_with_nothing_dropped(problem):
    a, b, lower, _ = problem
    found = nq.csa.solve(a, b, lower=lower, solver="ipopt")
    assert found.optimal
    assert_feasible(found, a, b, lower, 0)
    assert_same_value(found.objective, reference.enumerate_csa(a, b, lower, 0)[0], a, 1e-6)


@settings(max_examples=100)
@given(subproblems())
def test_the_relaxation_is_feasible_and_claims_only_what_is_proven(problem):
    a, b, lower, drop = problem
    found = nq.csa.solve(a, b, lower=lower, drop=drop, solver="ipopt")
    assert_feasible(found, *problem)
    if found.optimal:
        assert_same_value(found.objective, reference.enumerate_csa(*problem)[0], a, 1e-6)


@both_solvers
def test_an_outlier_is_dropped(solver, monkeypatch, capfd):
    if solver == "ipopt":
        monkeypatch.setattr(csa_alone, "solve", None)
    a, b = np.random.default_rng(0).normal(size=(2, 10, 20))
    a[:, 7] *= 30
    found = nq.csa.solve(a, b, drop=1, solver=solver)
    assert found.dropped == (7,)
    assert found.objective == pytest.approx(reference.enumerate_csa(a, b, -1, 1)[0], rel=1e-9)
    assert capfd.readouterr() == ("", "")


@both_solvers
@pytest.mark.parametrize(("lower", "gamma"), [(-5.0, 0.0), (0.25, 0.25)])
def test_a_flat_objective_takes_zero(solver, lower, gamma):
    for slopes in ([[0.0, 0.0]], [[0.0, 1.0]]):
        assert nq.csa.solve([[3.0, 1.0]], slopes, lower=lower, solver=solver).gamma == gamma


@both_solvers
def test_a_history_of_500_rows(solver):
    a, b = np.random.default_rng(1).normal(size=(2, 500, 20))
    found = nq.csa.solve(a - 3 * b, b, solver=solver)
    nearby = [reference.objective(a - 3 * b, b, found.gamma + step) for step in (-1e-5, 1e-5)]
    assert found.optimal
    assert found.objective < min(nearby)


def test_the_node_limit_returns_the_best_so_far():
    a, b = np.random.default_rng(2).normal(size=(2, 10, 200))
    found = [nq.csa.solve(a, b, drop=20, max_nodes=limit) for limit in (1, 21, 10_000)]
    for solution in found:
        assert not solution.optimal
        assert_feasible(solution, a, b, -1, 20)
    assert found[0].objective > found[1].objective >= found[2].objective


def test_a_run_counts_its_unproven_steps():
    options = {"noise": "gaussian:std=1e-2", "maxiter": 14}
    assert nq.simulate("random", "lm-ccqn:beta=0.05", **options).unproven == 0
    assert (
        nq.simulate("random", "lm-ccqn:beta=0.1,max_nodes=9", samples=200, **options).unproven == 13
    )


@pytest.mark.parametrize(
    ("samples", "beta", "drop"), [(100, 0.29, 29), (20, 0.01, 0), (20, 0.05, 1)]
)
def test_the_number_dropped_survives_rounding(samples, beta, drop):
    assert nq.CCQN(beta=beta).settings(2, samples, 5).drop == drop


def test_early_iterates_with_ipopt_match_the_exact_solver():
    exact, ipopt = (
        nq.simulate("random", nq.CCQN(window=10, solver=s), noise="gaussian:std=1e-2", maxiter=20)
        for s in ("exact", "ipopt")
    )
    assert ipopt.unproven == 0
    np.testing.assert_allclose(ipopt.grad_norms, exact.grad_norms, rtol=1e-6)


def test_the_derivatives_are_exact():
    rng = np.random.default_rng(3)
    lines = _nlp.possible_lines(*rng.normal(size=(2, 3, 4)), -1.0, 1.0, 1)
    program = _nlp.Program(lines, 3, 4, 1, rng.random(len(lines.a)))
    program.weight, v = 0.3, rng.random(8)
    jacobian, hessian = np.zeros((len(lines.a) + 1, 8)), np.zeros((8, 8))
    jacobian[program.jacobianstructure()] = program.jacobian(v)
    hessian[program.hessianstructure()] = program.hessian(v, None, 1.0)
    np.testing.assert_allclose(program.gradient(v), approx_fprime(v, program.objective), atol=1e-6)
    np.testing.assert_allclose(jacobian, approx_fprime(v, program.constraints), atol=1e-6)
    np.testing.assert_allclose(hessian, approx_fprime(v, program.gradient), atol=1e-6)


def test_a_failed_solve_is_reported(monkeypatch):
    monkeypatch.setitem(_cyipopt._OPTIONS, "max_iter", 1)
    with pytest.raises(nq.csa.SolverError, match="Maximum number of iterations"):
        nq.csa.solve([[1.0, 3.0]], [[-1.0, -2.0]], solver="ipopt")
    result = nq.simulate("random:n=9", "ccqn:solver=ipopt", noise="gaussian:std=1")
    assert result.status == nq.Status.SUBPROBLEM_FAILED
    assert "Maximum number of iterations" in result.message


def test_ipopt_from_several_threads():
    problems = np.random.default_rng(4).normal(size=(24, 2, 10, 20))

    def solve(problem):
        return nq.csa.solve(*problem, solver="ipopt").objective

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(solve, problems))
    np.testing.assert_allclose(found, [nq.csa.solve(*p).objective for p in problems], rtol=1e-8)


@pytest.mark.slow
def test_without_cyipopt_the_rest_works_and_the_error_says_what_to_install():
    program = (
        "import sys; sys.modules['cyipopt'] = None; import noisyqn as nq; "
        "print(nq.simulate('random:n=5', 'ccqn').success); "
        "nq.simulate('random:n=5', 'ccqn:solver=ipopt')"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "True\n"
    assert "pip install cyipopt" in run.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drop": 2}, "drop must .* from 0 to 1"),
        ({"lower": np.nan}, "lower must"),
        ({"b": [[1.0]]}, "must share"),
        ({"a": [[1.0, np.inf]]}, r"a\[0, 1\] is inf"),
        ({"a": [[1e200, -1e200]]}, "overflows"),
        ({"solver": "exakt"}, "Did you mean 'exact'"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        nq.csa.solve(**{"a": [[1.0, 2.0]], "b": [[1.0, 1.0]]} | options)
