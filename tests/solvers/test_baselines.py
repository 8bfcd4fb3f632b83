import functools
import itertools

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import rosen, rosen_der

import noisyqn as nq
from noisyqn.solvers.baselines import _scipy

NOISE = nq.noise.Gaussian(std=0.1)
X0 = np.array([0.5, 0.0, 0.3])
ROSENBROCK = nq.Problem(rosen, rosen_der, X0, minimum=0)


def noisy(seed, samples):
    calls = itertools.count()

    def gradient(x):
        step, sample = divmod(next(calls), samples)
        return NOISE.draw(rosen_der(x), samples=samples, seed=seed, step=step)[sample]

    return gradient


def last_gap(problem, method, noise=None, **options):
    return nq.study.run(problem, method, noise, [3], **options).gap[..., -1].item()


@pytest.mark.parametrize(
    ("decay", "factors"),
    [
        ("cosine", np.cos(np.arange(12) * np.pi / 24) ** 2),
        ("linear", np.linspace(1, 0, 12, endpoint=False)),
        ("sqrt", np.arange(1, 13) ** -0.5),
        ("harmonic", 100 / np.arange(100, 112)),
        ("none", np.ones(12)),
    ],
)
@pytest.mark.parametrize("name", ["sgd", "adam"])
def test_sgd_and_adam_follow_their_formulas(name, decay, factors):
    gradient, path, seen = noisy(3, 4), [X0], []
    for factor in factors:
        seen.append(g := gradient(path[-1]))
        if name == "adam":  # its moments are weighted means of all gradients so far
            ages = np.arange(len(seen))[::-1]
            second = np.average(np.square(seen), 0, 0.999**ages)
            g = np.average(seen, 0, 0.9**ages) / (np.sqrt(second) + 1e-8)
        path.append(path[-1] - 1e-3 * factor * g)
    for average, answer in (0, path[-1]), (0.25, np.mean(path[-3:], axis=0)):
        method = f"{name}:rate=1e-3,decay={decay},average={average}"
        found = last_gap(ROSENBROCK, method, NOISE, samples=4, maxiter=3)
        assert found == pytest.approx(rosen(answer), rel=1e-10)


@pytest.mark.parametrize("method", ["minimize", "ml-bfgs", "lm-ccqn"])
def test_on_a_nonlinear_problem_a_method_runs_as_in_minimize(method):
    x = nq.minimize(noisy(3, 4), X0, max_evals=60, method=method, samples=4).x
    found = last_gap(ROSENBROCK, method, NOISE, samples=4, maxiter=15)
    assert found == pytest.approx(rosen(x), rel=1e-5)


def test_a_direction_rule_runs_on_a_nonlinear_problem():
    class Steepest:
        def direction(self, seen):
            return -seen.g

    data = nq.study.run(ROSENBROCK, [Steepest(), "sd"], NOISE, 1, maxiter=9)
    np.testing.assert_allclose(data.gap[0, 0], data.gap[0, 1], rtol=1e-6)
    assert data.gap[..., -1].max() < rosen(X0) / 4


@pytest.mark.parametrize("method", [*(f"scipy:method={m}" for m in _scipy._METHODS), "bfgs-e"])
def test_without_noise_it_finds_the_minimum(method):
    problem = nq.Problem(
        lambda x: np.cosh(x - X0) @ [1, 2, 3],
        lambda x: np.sinh(x - X0) * [1, 2, 3],
        [1] * 3,
        minimum=6,
    )
    data = nq.study.run(problem, method, seeds=1, maxiter=200, tol=1e-5)
    assert data.status == nq.Status.CONVERGED
    assert abs(data.gap[..., -1]) < 1e-10


def test_scipy_takes_its_own_steps():
    found = scipy.optimize.minimize(rosen, X0, jac=rosen_der, options={"maxiter": 4})
    gap = last_gap(ROSENBROCK, "scipy", maxiter=found.nfev + found.njev)
    assert gap == pytest.approx(found.fun, rel=1e-12)


def test_bounds_are_kept_or_the_run_says_that_it_cannot():
    problem = nq.Problem(lambda x: x @ x, lambda x: 2 * x, [3, 3], bounds=([1, -np.inf], None))
    able = ["minimize", "sgd:rate=0.1,average=0.5", "adam:rate=0.3", "scipy:method=l-bfgs-b"]
    data = nq.study.run(problem, [*able, "scipy", "bfgs-e", "cg"], NOISE, 1, maxiter=20).squeeze()
    assert data.minimum.values == pytest.approx(1)
    assert data.limit.values == pytest.approx(0.1**2 / 2 / 2)  # of the one free variable
    assert (data.gap[:4, -1] < 1e-2).all()
    assert (data.grad_norm[:4, -1] < 0.2).all()
    assert all("bounds" in text for text in data.message[4:].values)


def test_trust_constr_leaves_a_bound_that_it_starts_on():
    problem = nq.Problem(lambda x: (x - 1) @ (x - 1), lambda x: 2 * (x - 1), [0, 3], bounds=(0, 3))
    assert last_gap(problem, "scipy:method=trust-constr", maxiter=200) < 1e-8


def test_clipping_limits_a_gradient_to_a_multiple_of_the_recent_ones():
    def sampler(rng):
        return lambda x, sizes=iter([1.0, 1e6, 1e6]): np.array([0, next(sizes)])  # noqa: B008

    problem = nq.Problem(lambda x: x @ x, lambda x: 2 * x, [0, 0], sampler=sampler, minimum=0)
    data = nq.study.run(problem, "sgd:rate=1,decay=none,clip=3", seeds=1, samples=3, maxiter=1)
    np.testing.assert_allclose(data.x.squeeze(), [0, -(1 + 3 + 3 * 1.2)])


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("adam:lr=1", "Unknown adam option 'lr'.*rate, decay, delay, average"),
        ("adam:rate=0", "rate must"),
        ("sgd:decay=cosin", "Did you mean 'cosine'"),
        ("sgd:average=2", "average must"),
        ("scipy:method=Nelder-Mead", "gradient method of SciPy"),
        ("bfgs-e:eps_g=-1", "eps_g must"),
        ("multi-batch:batch=3,overlap=2", "at least twice"),
        ("sqn:period=0", "period must"),
        (lambda oracle, rate: 0, "missing a required argument: 'rate'.*partial"),
        (functools.partial(lambda oracle, rate=1: 0, rat=1), "Did you mean 'rate'"),
        (3, r"solve\(oracle\)"),
    ],
)
def test_bad_options(method, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nq.study.run(ROSENBROCK, method)
