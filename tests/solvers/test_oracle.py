import dataclasses
import itertools
import signal
import threading
import time

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import OptimizeResult

import noisyqn as nq
from noisyqn import Status

H, BEST = np.array([1.0, 4, 9]), np.array([1.0, -2, 3])
QUADRATIC = nq.Quadratic(np.diag(H), -H * BEST, 7 + H @ BEST**2 / 2)


def value(x):
    return 7 + H @ (x - BEST) ** 2 / 2


def gradient(x):
    return H * (x - BEST)


PROBLEM = nq.Problem(value, gradient, np.zeros(3), minimum=7)


class Script:
    def __init__(self, solve):
        self.solve = solve


def run(solve, problem=PROBLEM, noise="gaussian:std=0.1", **options):
    options = {"seeds": [5], "samples": 3, "maxiter": 4} | options
    return nq.study.run(problem, Script(solve), noise, **options).squeeze()


@pytest.mark.parametrize("problem", [PROBLEM, QUADRATIC])
def test_step_k_holds_the_last_report_within_k_times_samples_calls(problem):
    calls = []

    def solve(oracle):
        x = oracle.x0
        for k in itertools.count(1):
            (oracle.value if k % 2 else oracle.gradient)(x)
            calls.append((oracle.used, oracle.budget))
            x += 0.1
            oracle.report(x)

    data = run(solve, problem)
    points = [np.full(3, 0.3 * k) for k in range(5)]
    assert calls == [(k, 12) for k in range(1, 13)]
    np.testing.assert_allclose(data.gap, [value(x) - 7 for x in points])
    np.testing.assert_allclose(data.grad_norm, [np.linalg.norm(gradient(x)) for x in points])
    assert (data.status, data.nit, data.evaluations) == (Status.MAX_EVALS, 4, 3)
    assert data.minimum == pytest.approx(7)
    assert data.limit == pytest.approx(0.1**2 * np.sum(1 / H) / 2)


@pytest.mark.parametrize("problem", [PROBLEM, QUADRATIC])
@pytest.mark.parametrize("kind", ["gaussian", "uniform", "student-t", "relative"])
def test_gradient_j_has_the_noise_of_sample_j_whatever_else_is_asked(problem, kind):
    noise, seen = nq.noise.resolve(f"{kind}:std=0.1,value_std=1"), []

    def solve(oracle):
        for j in range(300):  # past the draws that are made at once
            oracle.value(oracle.x0), oracle.rng.random()
            seen.append(oracle.gradient(np.full(3, j)))

    run(solve, problem, noise, maxiter=200)
    for j in (0, 1, 3, 254, 255, 256, 299):
        right = noise.draw(gradient(np.full(3, j)), samples=3, seed=5, step=j // 3)[j % 3]
        np.testing.assert_allclose(seen[j], right, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian:std=1,value_std=2", stats.norm(0, 2)),
        ("uniform:std=1,value_std=2", stats.uniform(-(12**0.5), 2 * 12**0.5)),
        ("student-t:std=1,df=4,value_std=2", stats.t(4, 0, 2**0.5)),
        ("relative:std=1,value_std=2", stats.norm(0, 2 * value(np.zeros(3)))),
    ],
)
def test_values_have_noise_of_the_same_kind_and_all_solvers_see_the_same(noise, law):
    seen = [], []

    def solve(oracle, k):
        while True:
            seen[k].append(oracle.value(oracle.x0) - value(oracle.x0))
            if k:
                oracle.gradient(oracle.x0)

    for k in range(2):
        run(lambda oracle, k=k: solve(oracle, k), noise=noise, maxiter=1, samples=3000)
    assert stats.kstest(seen[0], law.cdf).pvalue > 1e-3
    assert seen[1] == seen[0][:1500]


def test_a_problems_own_samples_come_from_the_seed_and_a_sampler_starts_afresh():
    def sampler(rng):
        count = itertools.count()
        return lambda x: rng.random(3) + next(count)

    def solve(oracle):
        seen.append([oracle.gradient(oracle.x0) for _ in range(2)])

    seen, start = [], (value, gradient, np.zeros(3))
    problems = [
        nq.Problem(*start, lambda x, rng: rng.random(3)),
        nq.Problem(*start, sampler=sampler),
    ]
    with pytest.warns(UserWarning, match="gaussian:std=0.1 is added to none"):
        assert run(solve, problems, seeds=[5, 6]).noise == "own"
    draws = np.array([np.random.default_rng(seed).random((2, 3)) for seed in (5, 6)])
    np.testing.assert_array_equal(seen, [*draws, *(draws + np.array([[0], [1]]))])


def after_four_calls(action):
    def solve(oracle):
        oracle.report(BEST / 2)
        for _ in range(4):
            oracle.gradient(oracle.x0)
        return action(oracle)

    return solve


@pytest.mark.parametrize(
    ("action", "status", "words", "score"),
    [
        (lambda o: 1 / 0, Status.ERROR, "ZeroDivisionError: division by zero (test_oracle", np.inf),
        (lambda o: __import__("sys").exit(), Status.ERROR, "SystemExit", np.inf),
        (lambda o: o.gradient([1, 2]), Status.ERROR, "x has length 2", np.inf),
        (lambda o: o.report([0, np.nan, 0]), Status.NOT_FINITE, "After 4 calls", np.inf),
        (lambda o: np.full(3, np.nan), Status.NOT_FINITE, "NaN", np.inf),
        (lambda o: o.report(np.full(3, 1e200)), Status.NOT_FINITE, "not finite", np.inf),
        (lambda o: BEST, Status.STOPPED, "", 0),
        (lambda o: tuple(BEST), Status.STOPPED, "", 0),
        (lambda o: (7.0, BEST, {"nit": 1}), Status.STOPPED, "", 0),
        (lambda o: OptimizeResult(x=BEST, fun=7), Status.STOPPED, "", 0),
        (lambda o: o.full_gradient(BEST), Status.ERROR, "sells no full gradient", np.inf),
        (lambda o: o.gradient(BEST, 0.5), Status.ERROR, "oracle.draw() gave", np.inf),
    ],
)
def test_how_a_solver_ends_is_recorded(action, status, words, score):
    data = run(after_four_calls(action))
    assert (data.status, data.nit, nq.study.scores(data)) == (status, 2, score)
    assert words in data.message.item()
    assert data.gap[1] == pytest.approx(value(BEST / 2) - 7)
    assert not data.gap.isnull().any()


def test_a_solver_without_an_answer_or_outside_the_bounds_has_failed():
    assert "call oracle.report" in run(lambda oracle: oracle.value(oracle.x0)).message.item()
    boxed = nq.Problem(value, gradient, np.zeros(3), bounds=(-1, 1))
    assert "outside oracle.bounds" in run(lambda oracle: BEST, boxed).message.item()


def test_error_handling_does_not_outlast_the_budget_and_a_last_report_counts():
    def solve(oracle):
        try:
            while True:
                try:  # noqa: SIM105
                    oracle.gradient(oracle.x0)
                except Exception:
                    pass
        finally:
            oracle.report(BEST)

    data = run(solve)
    assert data.status == Status.MAX_EVALS
    assert data.gap.values.tolist() == [value(np.zeros(3)) - 7] * 4 + [0]


def test_tol_ends_a_run_by_the_true_gradient():
    def solve(oracle):
        while True:
            oracle.gradient(oracle.x0)
            oracle.report(BEST * (oracle.used > 4))

    data = run(solve, tol=1e-9)
    assert (data.status, data.nit) == (Status.CONVERGED, 2)


def test_each_run_has_its_own_solver_and_a_dataclass_shows_its_settings():
    @dataclasses.dataclass
    class Counting:
        rate: float

        def solve(self, oracle):
            self.rate += 1
            return BEST + self.rate

    data = nq.study.run(PROBLEM, [Counting(0.0), Counting(1.0)], seeds=2, maxiter=1)
    assert list(data.method.values) == ["Counting:rate=0.0", "Counting:rate=1.0"]
    assert data.gap[0, :, 0, :, 1].values.tolist() == [[7, 7], [28, 28]]
    with pytest.raises(TypeError, match=r"pass an object, Counting\(\)"):
        nq.study.run(PROBLEM, Counting)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
def test_a_solver_that_never_calls_the_oracle_does_not_block_ctrl_c():
    workers, main = [], threading.main_thread().ident

    def solve(oracle):
        workers.append(threading.current_thread())
        time.sleep(0.1)
        signal.pthread_kill(main, signal.SIGINT)
        while True:
            time.sleep(0.001)

    with pytest.raises(KeyboardInterrupt):
        run(solve)
    assert workers[0].daemon  # so even a call that cannot be interrupted lets Python exit
    workers[0].join(60)
    assert not workers[0].is_alive()


def mini_batch(x, rng):
    return gradient(x) + rng.integers(4, size=3) - 1.5


@pytest.mark.parametrize(
    ("sample", "noise", "std"),
    [
        (mini_batch, None, 1.25**0.5),
        (None, "uniform:std=2", 2),
        (None, lambda rng, x, samples: rng.normal(size=(samples, 3)), 1),
    ],
)
def test_a_draw_is_the_same_noise_at_any_point_and_draws_are_independent(sample, noise, std):
    def solve(oracle):
        draws = [oracle.draw() for _ in range(500)]
        for x in BEST, oracle.x0:
            errors.append([oracle.gradient(x, draw) - gradient(x) for draw in draws])
        errors.append([oracle.gradient(BEST) for _ in draws])
        return BEST

    errors, problem = [], nq.Problem(value, gradient, np.zeros(3), sample, 7)
    data = run(solve, problem, noise, maxiter=500)
    assert (data.njev, data.reuses) == (1500, 500)
    np.testing.assert_allclose(errors[0], errors[1], atol=1e-12)
    columns = np.hstack([errors[0], np.roll(errors[0], 1, axis=0), errors[2]]) / std
    np.testing.assert_allclose(columns.T @ columns / 500, np.eye(9), atol=0.25)
    run(lambda oracle: errors.append(oracle.gradient(BEST)), problem, noise)
    np.testing.assert_array_equal(errors[3], errors[2][0])  # draws take nothing from the stream


def test_noise_with_a_memory_refuses_draws():
    problem = nq.Problem(value, gradient, np.zeros(3), sampler=lambda rng: gradient)
    assert "sampler has a memory" in run(lambda oracle: oracle.draw(), problem, None).message.item()


def test_the_numbers_that_a_solver_keeps_in_attributes_are_recorded():
    class Counting:
        recorded, calls = "calls", 0

        def solve(self, oracle):
            while True:
                oracle.report(oracle.gradient(oracle.x0))
                self.calls += 1

    data = nq.study.run(PROBLEM, Counting(), "gaussian:std=1", 1, samples=3, maxiter=2).squeeze()
    assert (data.history_calls.values.tolist(), data.recorded_calls) == ([0, 3, 6], 6)


def test_an_error_whose_text_is_no_utf_8_is_stored(tmp_path):
    def solve(oracle):
        raise ValueError(b"caf\xe9".decode(errors="surrogateescape"))

    assert "caf\\udce9" in run(solve, out=tmp_path).message.values.item()
