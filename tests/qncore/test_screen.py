"""The proof that spares most of ccqn's subproblem, against brute force and the whole subproblem."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import noisyqn as nq
import reference
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from qncore.csa import convex as csa_convex
from qncore.csa import screen as csa_screen
from qncore.directions import directions, lowrank
from qncore.simulation import loop, products

SEEDS = st.integers(0, 2**32)


@given(SEEDS, st.integers(1, 6), st.integers(0, 5), st.booleans())
def test_the_least_slope_is_below_that_of_every_dropped_set(seed, count, drop, ties):
    rng, drop = np.random.default_rng(seed), min(drop, count - 1)
    a, b = rng.integers(-2, 3, (2, count, 36)) * 1.0 if ties else rng.normal(size=(2, count, 36))
    found = csa_screen.least_slope(csa_convex.envelope(a, b, count), 12, 36, drop, -0.5)
    r, b, slopes = (a - 0.5 * b)[:, 12:], b[:, 12:], []
    for size in range(count - drop, count + 1):
        for kept in map(list, itertools.combinations(range(count), size)):
            active = abs(r[kept]) == abs(r[kept]).max(axis=0)
            slopes.append(np.where(active, (r * b)[kept], np.inf).min(axis=0))
    least = np.min(slopes, axis=0).sum()  # over each row on its own
    assert found <= least + 1e-12
    assert ties or found == pytest.approx(least)


@given(SEEDS, st.integers(2, 9), st.floats(1e-6, 0.9))
def test_the_harm_of_a_row_is_the_least_eigenvalue(seed, n, delta):
    rng = np.random.default_rng(seed)
    (p, before), samples = rng.normal(size=(2, n)), rng.normal(size=(3, n))
    dots, least = np.array([lowrank.dots(p, g, before) for g in samples]), []
    for g in samples:
        rest, y = np.eye(n) - np.outer(p, p) / (p @ p), g - before
        d, ahead = (-np.linalg.solve(rest + np.outer(y, y) * 2 / u, g) for u in (1.0, 2.0))
        v = ahead - d
        product = np.outer(d + (delta - 1) * v, v)
        least.append(np.linalg.eigvalsh(product + product.T)[0] / 2)
    harm, error = csa_screen.risks(dots, 2.0, delta - 1, n)
    assert harm == pytest.approx(-min(least), rel=1e-5)
    assert error < 1e-6 * harm


def steps(problem, method, noise, samples, seed, maxiter):
    """For each step, whether it was proven on the bound, and whether the whole subproblem is."""
    state = Lockstep(Plan.checked(problem, method, noise, samples, None, maxiter), [seed])
    m, run, lower = state.memory, state.run, method.delta - 1
    state.iterate(1)
    for _ in range(maxiter - 1):
        loop.advance(run, m, 0)
        loop.sample(state.sampler, run, m, 0)
        proven = directions.pose(m, 0, False) == directions.ON_BOUND
        if (rows := directions.pose(m, 0, True)) > 0:
            a, b = (part[:samples, :rows].T for part in (m.envelope.a, m.envelope.b))
            yield proven, nq.csa.solve(a, b, lower=lower, drop=m.settings.drop).gamma == lower
        directions.solve_and_direct(m, 0, rows)
        products.hessian_product(problem.backend.packed, m.p, run.product, False, False)


@given(
    SEEDS,
    st.sampled_from([nq.noise.Gaussian, nq.noise.StudentT, nq.noise.Relative]),
    st.sampled_from([1e-9, 1e-3, 1.0, 30.0]),
    st.sampled_from([1e-60, 1.0, 1e60]),
    st.sampled_from([(1, 0.0), (2, 0.5), (20, 0.0), (20, 0.05), (12, 0.25)]),
    st.sampled_from([None, 30]),
    st.sampled_from([1e-12, 1e-6, 0.9]),
)
def test_a_proof_never_contradicts_the_solver(seed, kind, std, scale, sampling, window, delta):
    rng, (samples, beta) = np.random.default_rng(seed), sampling
    n = rng.integers(3, 40)
    H = reference.spd(rng, np.geomspace(1, 10 ** rng.uniform(0, 8), n))
    problem = nq.Quadratic(H, scale * rng.normal(size=n))
    noise = kind(std=std if kind is nq.noise.Relative else std * scale)
    method = nq.CCQN(beta=beta, window=window, delta=delta)
    assert (True, False) not in steps(problem, method, noise, samples, seed, 120)


@pytest.mark.parametrize("beta", [0.0, 0.05])
def test_most_late_steps_of_the_papers_problem_are_proven(beta):
    problem, noise = nq.problems.random_quadratic(), nq.noise.Gaussian(std=1e-2)
    proven, on_bound = np.array(list(steps(problem, nq.CCQN(beta=beta), noise, 20, 0, 300))).T
    assert (proven <= on_bound).all()
    assert proven[150:].mean() > 0.8


@pytest.mark.parametrize("method", [nq.CCQN(), nq.CCQN(beta=0.1), nq.CCQN(window=100)], ids=str)
def test_proofs_change_no_bit_of_a_run(method):
    problem, noise = nq.problems.random_quadratic(30), nq.noise.Gaussian(std=1e-3)
    plan = Plan.checked(problem, method, noise, 20, None, 250)
    screened, whole = Lockstep(plan, [0, 1]), Lockstep(plan, [0, 1])
    screened.finish()
    while not whole.iterate(1):
        whole.memory.squares.fill(np.inf)  # as after a checkpoint, which does not hold them
    np.testing.assert_array_equal(screened.run.norms, whole.run.norms)
