"""Where pᵀg is only rounding error, no method may magnify it."""

import numpy as np
import pytest

import noisyqn as nq
import reference

FITTED = [
    "ds-qn",
    "ccqn",
    "lm-ccqn",
    "lm-ccqn:beta=0.1",
    "lm-ccqn:rho=printed",
    "ccqn:solver=ipopt",
]
GRADED = 10.0 ** np.arange(7)


@pytest.mark.parametrize("method", FITTED)
@pytest.mark.parametrize("noise", [None, "gaussian:std=0", "uniform:std=1e-40"])
@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_a_graded_problem_takes_the_steps_of_cg(method, noise, scale):
    problem = nq.Quadratic(np.diag(GRADED), -scale * np.ones(7))
    options = {"noise": noise, "tol": 1e-10 * scale, "maxiter": 1000}
    result = nq.simulate(problem, method, trace=True, **options)
    assert (result.success, result.restarts) == (True, 0)
    assert result.nit <= 1.5 * nq.simulate(problem, "cg", **options).nit
    assert not result.trace.gamma.any()
    np.testing.assert_allclose(result.x, scale / GRADED, rtol=1e-9)


@pytest.mark.parametrize("method", ["ml-bfgs", "ds-qn", "lm-ccqn"])
def test_the_scale_of_h_changes_no_step(method):
    rng = np.random.default_rng(0)
    H, c = reference.spd(rng, GRADED), rng.normal(size=7)
    runs = [nq.simulate(nq.Quadratic(2.0**k * H, c), method, tol=1e-7) for k in (0, -60, 60)]
    assert runs[0].success
    for run in runs[1:]:
        np.testing.assert_array_equal(run.grad_norms, runs[0].grad_norms)


@pytest.mark.parametrize("method", FITTED)
def test_a_gradient_that_is_computed_afresh_is_still_orthogonal(method):
    """Hx + c is off by about ε‖H‖‖x‖, which near the end is far more than ε‖g‖."""
    rng = np.random.default_rng(0)
    problem = nq.Quadratic(reference.spd(rng, GRADED), rng.normal(size=7))
    t = nq.simulate(problem, method, tol=0, maxiter=60, trace=True).trace
    p, g = t.p[:-1], t.g[1:]
    cosines = np.sum(p * g, axis=1) / np.linalg.norm(p, axis=1) / np.linalg.norm(g, axis=1)
    assert np.abs(cosines).max() > 1e-6
    assert not t.gamma.any()


@pytest.mark.parametrize("method", ["ds-qn", "lm-ccqn"])
def test_faint_noise_is_not_taken_for_rounding(method):
    result = nq.simulate("random:n=30", method, noise="gaussian:std=1e-9", maxiter=40, trace=True)
    assert result.trace.gamma[1:].all()
