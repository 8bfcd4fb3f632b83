import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import rosen_der

import noisyqn as nq
import reference

D = np.array([1.0, 10.0])


def exact(x):
    return D * x - D


def noisy(seed=0, std=0.1):
    rng = np.random.default_rng(seed)
    return lambda x: exact(x) + std * rng.normal(size=np.shape(x))


def counted(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        wrapper.calls += 1
        return function(*arguments)

    wrapper.calls = 0
    return wrapper


BUFFER = np.empty(2)


def reuses_a_buffer(x):
    BUFFER[:] = exact(x)
    return BUFFER


def changes_its_argument(x):
    x -= 1
    x *= D
    return x


QUIRKS = {
    "buffer": (reuses_a_buffer, [0.0, 0.0]),
    "mutates": (changes_its_argument, np.zeros(2)),
    "list": (lambda x: list(exact(x)), [0.0, 0.0]),
    "column": (lambda x: exact(x)[:, None], np.zeros((2, 1))),
    "integer": (exact, np.array([0, 0])),
    "float32": (exact, np.zeros(2, np.float32)),
    "tiny": (lambda x: 1e-14 * exact(x), [0, 0]),
    "huge": (lambda x: 1e14 * exact(x), [5, -3]),
    "at the minimiser": (exact, [1, 1]),
    "next to it": (exact, [1 + 2e-16, 1]),
}


@pytest.mark.parametrize("method", [None, "ml-bfgs", "lm-ccqn"])
@pytest.mark.parametrize("name", QUIRKS)
def test_quirks(name, method):
    grad, x0 = QUIRKS[name]
    before = np.copy(x0)
    result = nq.minimize(grad, x0, method=method)
    assert result.success
    assert result.noise_level == 0
    np.testing.assert_allclose(result.x, [1, 1], atol=1e-9)
    np.testing.assert_array_equal(x0, before)


@pytest.mark.parametrize("x0", [[0, 0], [1, 1]])
def test_noise_is_averaged_to_the_limit(x0):
    result = nq.minimize(noisy(), x0)
    assert result.success
    assert result.noise_level == pytest.approx(0.1 * 2**0.5, rel=0.1)
    assert np.linalg.norm(exact(result.x)) < 3 * 0.1 * 2**0.5 / 100
    assert "95% confidence" in repr(result)


@pytest.mark.parametrize("method", [None, "lm-ccqn"])
@pytest.mark.parametrize("budget", [1, 2, 3, 7, 21, 100, 333])
def test_the_budget_is_never_exceeded(budget, method):
    for grad in map(counted, (noisy(), rosen_der, lambda x: np.float32(rosen_der(x)))):
        result = nq.minimize(grad, [0, 0], max_evals=budget, method=method, tol=1e-300)
        assert result.njev == grad.calls <= budget
        assert np.isfinite(result.x).all()


@pytest.mark.parametrize("std", [0, 0.1])
def test_nan_from_a_long_probe_shortens_it(std):
    grad = noisy(std=std)
    fenced = counted(lambda x: grad(x) if np.abs(x - 0.9).max() < 0.2 else [np.nan, np.inf])
    result = nq.minimize(fenced, [0.8, 0.8])
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=4 * std / 100 + 1e-9)


@pytest.mark.parametrize("method", [None, "ml-bfgs"])
@pytest.mark.parametrize(("std", "good"), [(0, 0), (0, 5), (0.1, 0), (0.1, 9), (0.1, 500)])
def test_lasting_nan_fails_with_the_last_good_x(std, good, method):
    grad = noisy(std=std)
    failing = counted(lambda x: grad(x) if failing.calls <= good else x * np.nan)
    result = nq.minimize(failing, [0, 0], method=method)
    assert result.status == nq.Status.NOT_FINITE
    assert np.linalg.norm(exact(result.x)) <= (0.2 if good == 500 else np.linalg.norm(D))


def test_stray_nans_are_left_out_and_reported():
    grad = noisy()
    flaky = counted(lambda x: grad(x) if flaky.calls % 50 else x * np.nan)
    result = nq.minimize(flaky, [0, 0])
    assert result.success
    assert "were not finite" in result.message


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, StopIteration])
def test_an_exception_carries_the_best_point(kind):
    grad = noisy()

    @counted
    def failing(x):
        if failing.calls > 2000:
            raise kind
        return grad(x)

    with pytest.raises((kind, RuntimeError)) as caught:  # Python renames a stray StopIteration
        nq.minimize(failing, [0, 0])
    assert not caught.value.result.success
    np.testing.assert_allclose(caught.value.result.x, 1, atol=0.02)


UNBOUNDED = {
    "linear": lambda x: np.ones(2),
    "concave": lambda x: -x - 1,
    "saddle": lambda x: [2, -1] * x - 1,
    "trough": lambda x: [1, 0] * x - 1,
}


@pytest.mark.parametrize("std", [0, 0.01, 0.3])
@pytest.mark.parametrize("name", UNBOUNDED)
def test_an_unbounded_problem_is_reported(name, std):
    rng = np.random.default_rng(0)
    result = nq.minimize(lambda x: UNBOUNDED[name](x) + std * rng.normal(size=2), [0, 0])
    assert result.status == nq.Status.UNBOUNDED
    assert np.isfinite(result.x).all()


def test_an_unbounded_trough_under_heavy_noise_is_suspected():
    rng = np.random.default_rng(0)
    result = nq.minimize(lambda x: UNBOUNDED["trough"](x) + 3 * rng.normal(size=2), [0, 0])
    assert not result.success
    assert "unbounded" in result.message


@pytest.mark.parametrize("std", [0, 1e-3])
def test_a_huge_first_gradient_does_not_pass_for_convergence(std):
    rng = np.random.default_rng(0)
    with np.errstate(over="ignore"):  # a long probe may overflow, and is then shortened
        runs = [nq.minimize(lambda x: np.exp(x) - 2 + std * rng.normal(), [50.0]) for _ in range(7)]
    assert np.median([result.success for result in runs])
    np.testing.assert_allclose([result.x for result in runs], np.log(2), rtol=0, atol=1e-4)


def test_noise_that_is_absent_at_the_start_is_still_averaged():
    rng = np.random.default_rng(0)
    runs = [nq.minimize(lambda x: rng.normal(1, 1, 2) * D * x - D, [0, 0]) for _ in range(15)]
    assert np.median([np.linalg.norm(exact(r.x)) / r.grad_norm_bound for r in runs]) < 1
    # In one run of fifty the checks are off by chance, and widen the bound.
    assert np.median([r.grad_norm_bound for r in runs]) < 3 * np.linalg.norm(D) / 100


def test_an_unreachable_tolerance_is_no_success():
    assert nq.minimize(noisy(), [0, 0], tol=1e-5).status == nq.Status.MAX_EVALS
    stalled = nq.minimize(lambda x: x * x * x - 2, [1.0], tol=1e-30)
    assert stalled.x == pytest.approx(2 ** (1 / 3), rel=1e-14)
    assert stalled.success == (stalled.x**3 == 2)


def test_vectorized_and_executor_give_the_plain_result():
    plain = nq.minimize(noisy(), [0, 0], max_evals=3000)
    vectorized = counted(noisy())
    np.testing.assert_array_equal(
        nq.minimize(vectorized, [0, 0], max_evals=3000, vectorized=True).x, plain.x
    )
    assert vectorized.calls < plain.njev / 2
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(
            nq.minimize(noisy(), [0, 0], max_evals=3000, executor=pool).x, plain.x
        )


def test_args_callback_and_progress(capsys):
    seen = []

    def stop(so_far):
        seen.append(so_far.nit)
        if so_far.nit == 2:
            raise StopIteration

    result = nq.minimize(
        lambda x, k: k * rosen_der(x), [0, 0], args=(2,), callback=stop, progress=True
    )
    assert (seen, result.status) == ([1, 2], nq.Status.CALLBACK)
    assert "evaluations" in capsys.readouterr().err


@pytest.mark.parametrize("method", [*reference.METHODS, "lm-ccqn:beta=0.05,solver=ipopt"])
def test_the_papers_methods_reach_the_noise_of_their_mean(method):
    result = nq.minimize(noisy(), [0, 0], method=method, samples=20, max_evals=1000)
    assert np.linalg.norm(exact(result.x)) < 10 * 0.1 * (2 / 20) ** 0.5


@pytest.mark.parametrize("method", ["cg", "bfgs", "ml-bfgs", "ccqn"])
def test_without_noise_the_papers_methods_follow_the_simulation(method):
    problem, xs = nq.problems.random_quadratic(n=12), []
    nq.minimize(
        problem.gradient, problem.x0, method=method, samples=1, callback=lambda r: xs.append(r.x)
    )
    expected = nq.simulate(problem, method, trace=True).trace.x
    reference.assert_close_rows(xs[1:7], expected[1:7], 1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grad": [1, 2]}, "grad must be a function"),
        ({"grad": lambda x: 1.0}, "gradient has length 1"),
        ({"grad": lambda x: None}, "gradient must be an array"),
        ({"grad": lambda x: x * 1j}, "gradient is complex"),
        ({"grad": lambda x: x[0], "vectorized": True}, "one row for each"),
        ({"x0": [0, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": []}, "x0 must be a non-empty"),
        ({"max_evals": 0}, "max_evals must"),
        ({"confidence": 95}, r"confidence must .* \[0.5, 1\)"),
        ({"method": "lm-cqn"}, "Did you mean 'lm-ccqn'"),
        ({"executor": 4}, "executor must"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nq.minimize(**{"grad": exact, "x0": [0, 0]} | options)
