from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import noisyqn as nq
import reference
from noisyqn.simulation._plan import Plan

VARIANTS = {name: (name, {}) for name in reference.METHODS} | {
    "lm-ccqn": ("ccqn", {"window": 10}),
    "l-bfgs:memory=2": ("l-bfgs", {"memory": 2}),
    "ds-qn:window=3": ("ds-qn", {"window": 3}),
    "lm-ccqn:window=1": ("ccqn", {"window": 1}),
    "lm-ccqn:window=3,beta=0.25": ("ccqn", {"window": 3, "beta": 0.25}),
    "ccqn:beta=0.5,delta=0.1": ("ccqn", {"beta": 0.5, "delta": 0.1}),
    "ccqn:rho=printed": ("ccqn", {"printed": True}),
}


@pytest.mark.parametrize("name", VARIANTS)
@example(10713, 26, 0.03)  # for ds-qn, the optimum and the bound round to one objective
@given(st.integers(0, 2**32), st.sampled_from([5, 13, 26]), st.sampled_from([0.03, 1.0]))
def test_each_step_equals_the_dense_paper(name, seed, n, std):
    """n decides whether BFGS keeps pairs or the inverse, and std whether α turns negative."""
    rng = np.random.default_rng(seed)
    H, (c, x0) = reference.spd(rng, np.geomspace(0.1, 10, n)), rng.normal(size=(2, n))
    eps = std * rng.normal(size=(15, 4, n))
    problem = nq.Quadratic(H, c, x0=x0)
    found = nq.simulate(problem, name, noise=nq.noise.Replay(eps), maxiter=15, trace=True).trace
    method, options = VARIANTS[name]
    expected = reference.run(H, c, x0, method, eps, **options, follow=found)
    reference.assert_close_rows(found.p, expected["p"], 1e-6)
    reference.assert_close_rows(found.g, expected["g"], 1e-10)
    reference.assert_close_rows(found.x, expected["x"], 1e-10)
    np.testing.assert_allclose(found.alpha, expected["alpha"], rtol=1e-8)
    np.testing.assert_allclose(found.gamma, expected["gamma"], rtol=1e-6)
    np.testing.assert_allclose(found.rho, expected["rho"], rtol=1e-3)  # u = δ + rounding of γ


@pytest.mark.parametrize("method", reference.METHODS)
@given(st.integers(0, 2**32))
def test_q_never_rises_and_proposition_1_holds(method, seed):
    problem = nq.problems.random_quadratic(n=8, seed=seed)
    result = nq.simulate(
        problem, method, noise="gaussian:std=0.3", maxiter=40, seed=seed, trace=True
    )
    t = result.trace
    values = [problem.value(x) for x in (*t.x, result.x)]
    assert np.diff(values).max() <= 1e-13 * abs(values[-1])
    true = t.x @ problem.H + problem.c
    np.testing.assert_allclose(result.grad_norms[:-1], np.linalg.norm(true, axis=1), rtol=1e-9)
    np.testing.assert_array_equal(t.descent, np.sum(true * t.p, axis=1) < 0)
    margin = -np.sum(t.g * t.p, axis=1) / np.linalg.norm(t.p, axis=1)
    np.testing.assert_array_equal(t.certified, np.linalg.norm(t.g - true, axis=1) < margin)
    assert t.descent[t.certified].all()


def test_a_window_of_one_always_takes_the_bound():
    method = nq.CCQN(window=1, delta=1e-3)
    t = nq.simulate("random:n=20", method, noise="gaussian:std=0.1", maxiter=30, trace=True).trace
    rho_hat = 1 / np.abs(t.alpha * np.sum(t.g * t.p, axis=1))[:-1]
    np.testing.assert_allclose(rho_hat / t.rho[1:], 1e-3, rtol=1e-10)


# Mean log₁₀‖g‖ after 500 steps over 100 instances, from a plain NumPy transcription of the paper.
@pytest.mark.parametrize(
    ("std", "expected"),
    [
        (1e-6, [-0.49, -5.94, -6.03, -6.14, -6.13, -6.14]),
        (1e-3, [-0.49, -2.92, -3.08, -3.08, -3.08, -3.07]),
        (1e-2, [-0.47, -1.93, -2.07, -2.08, -2.08, -2.08]),
    ],
)
def test_the_final_accuracy_matches_the_transcription(std, expected):
    problems = [nq.problems.random_quadratic(seed=seed) for seed in range(100)]
    for method, value in zip(
        ["sd", "cg", "bfgs", "ml-bfgs", "lm-ccqn", "ccqn"], expected, strict=True
    ):
        noise = nq.noise.Gaussian(std=std)
        runs = [nq.simulate(p, method, noise=noise, seed=i) for i, p in enumerate(problems)]
        assert np.mean([np.log10(r.grad_norms[-1]) for r in runs]) == pytest.approx(value, abs=0.05)


@pytest.mark.parametrize("method", [*reference.METHODS, "lm-ccqn:beta=0.1"])
def test_the_python_loop_gives_the_bits_of_the_compiled_one(method, monkeypatch):
    options, seen = {"noise": "gaussian:std=1e-2", "maxiter": 60}, []
    compiled = nq.simulate("random:n=37", method, **options)
    stepwise = nq.simulate("random:n=37", method, callback=seen.append, **options)
    monkeypatch.setattr(Plan, "compiled", False)
    python = nq.simulate("random:n=37", method, **options)
    np.testing.assert_array_equal(
        [python.grad_norms, stepwise.grad_norms], [compiled.grad_norms] * 2
    )
    assert [(s.nit, s.grad_norm) for s in seen] == list(enumerate(compiled.grad_norms))[1:]


@pytest.mark.parametrize("n", [1, 3, 4, 5])
@pytest.mark.parametrize("noise", [nq.noise.Gaussian(std=0.5), nq.noise.Relative(std=3.0)], ids=str)
def test_short_vectors_drawn_for_several_steps_meet_the_same_stream(n, noise):
    problem = nq.problems.random_quadratic(n)
    trace = nq.simulate(problem, "sd", noise=noise, maxiter=11, seed=7, trace=True).trace
    for step, (x, g) in enumerate(zip(trace.x, trace.g, strict=True)):
        right = noise.draw(problem.gradient(x), seed=7, step=step).mean(axis=0)
        np.testing.assert_allclose(g, right, atol=1e-13)


@pytest.mark.parametrize("compiled", [True, False])
def test_a_callback_can_stop_the_run(compiled, monkeypatch):
    """It must then equal a run of that many steps, also in what it counts."""

    def stop(iterate):
        if iterate.nit == 3:
            raise StopIteration

    monkeypatch.setattr(Plan, "compiled", compiled)
    run = partial(nq.simulate, "random:n=20", "ccqn:beta=0.2,max_nodes=1", noise="gaussian:std=1")
    result, short = run(callback=stop), run(maxiter=3)
    np.testing.assert_array_equal(result.grad_norms, short.grad_norms)
    assert result.unproven == short.unproven == 2
    assert (result.nit, result.status, result.success) == (3, nq.Status.CALLBACK, False)


def test_a_noise_function_equals_the_replay_of_what_it_returned():
    returned = []

    def noise(rng, x, samples):
        returned.append(rng.laplace(size=(samples, len(x))))
        x[:] = np.nan  # its own copy
        return returned[-1]

    first = nq.simulate("random:n=9", "ccqn", noise=noise, samples=3, maxiter=8, seed=4)
    assert len(np.unique(returned)) == 8 * 3 * 9
    replay = nq.simulate("random:n=9", "ccqn", noise=nq.noise.Replay(returned), maxiter=8)
    again = nq.simulate("random:n=9", "ccqn", noise=noise, samples=3, maxiter=8, seed=4)
    assert first.njev == replay.njev == 24
    np.testing.assert_array_equal([replay.x, again.x], [first.x, first.x])


def test_a_users_rule_sees_what_the_kernels_see():
    class FletcherReeves:
        def direction(self, seen):
            np.testing.assert_allclose(seen.samples.mean(axis=0), seen.g, atol=1e-12)
            if seen.step == 0:
                return -seen.g
            return (seen.g @ seen.g) / (
                seen.g_previous @ seen.g_previous
            ) * seen.p_previous - seen.g

    options = {"noise": "gaussian:std=1e-2", "maxiter": 10}
    ours = nq.simulate("random:n=30", FletcherReeves(), **options)
    assert ours.method == "FletcherReeves"
    np.testing.assert_allclose(ours.x, nq.simulate("random:n=30", "cg-fr", **options).x, rtol=1e-8)


@pytest.mark.parametrize("method", ["cg", "bfgs", "ml-bfgs", "ds-qn", "ccqn", "ccqn:solver=ipopt"])
def test_a_breakdown_restarts_from_steepest_descent_and_is_counted(method):
    # The first step ends at the true gradient (0, −1), and the noise makes that look like g₀.
    eps = np.array([[[0.0, 1.0]], [[-1.0, 1.0]]])
    problem = nq.Quadratic(np.eye(2), [-1, -1])
    result = nq.simulate(problem, method, noise=nq.noise.Replay(eps), maxiter=2, trace=True)
    assert result.restarts == 1
    np.testing.assert_array_equal(result.trace.p, [[1, 0], [1, 0]])


def test_a_kept_observation_never_gives_a_later_steps_samples():
    kept = []

    class Keeper:
        def direction(self, seen):
            kept.append(seen)
            return -seen.samples.mean(axis=0) if seen.step == 0 else -seen.g

    nq.simulate("random:n=5", Keeper(), noise="gaussian:std=1", maxiter=3)
    np.testing.assert_allclose(kept[0].samples.mean(axis=0), kept[0].g)
    with pytest.raises(RuntimeError, match="samples of step 1 are gone"):
        _ = kept[1].samples


def test_noise_that_cancels_the_gradient_is_not_taken_for_negative_curvature():
    eps = np.array([[[1.0]], [[0.0]]])
    result = nq.simulate(nq.Quadratic([[1]], [-1]), noise=nq.noise.Replay(eps), maxiter=2)
    assert (result.success, result.x[0]) == (True, 1.0)


def test_threads_do_not_disturb_each_other():
    problem = nq.problems.random_quadratic(n=50)

    def run(seed):
        return nq.simulate(problem, "lm-ccqn:beta=0.05", noise="gaussian:std=1e-2", seed=seed).x

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(8))), [run(s) for s in range(8)])
