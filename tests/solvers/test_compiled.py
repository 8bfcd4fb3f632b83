"""A study of compiled parts is the same study."""

import functools
import gc
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc

import numba
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from scipy.sparse.linalg import aslinearoperator

import noisyqn as nq
from noisyqn import Status
from noisyqn.solvers import _compiled
from noisyqn.study import _advice, _runner
from solvers.fits import FITS, SMOOTH, gradient, value

NOISE = "gaussian:std=0.1"


@numba.njit
def mean_gradient(oracle, x):
    draw = oracle.draw()
    return (oracle.gradient(x, draw) + oracle.gradient(x + 0.01, draw) + oracle.gradient(x)) / 3


@numba.njit
def descent(oracle, rate=0.1, slip=0):
    """It uses all of the oracle, and never ends by itself."""
    x, ballast = oracle.x0, np.ones(10_000)
    while True:
        x = x - rate * mean_gradient(oracle, x) + 1e-3 * oracle.rng.random()
        if oracle.bounds is not None:
            lower, upper = oracle.bounds
            x = np.minimum(np.maximum(x, lower), upper)
        oracle.record("f", oracle.value(x) * ballast[oracle.used])
        if oracle.full_cost:
            x = x - rate * oracle.full_gradient(x)
        oracle.report(x)
        if slip and oracle.used > 10:
            if slip == 1:
                raise ValueError("It slipped.")
            if slip == 2:
                oracle.gradient(x[1:])
            if slip == 3:
                oracle.gradient(x, 10**6)
            if slip == 4:
                oracle.record("g", 1.0)
            if slip == 5:
                oracle.report(x * np.nan)
            while slip == 6:
                oracle.value(x)
            return x * 0.5, 1.0


descent.recorded = ("f",)


def assert_alike(data, rtol=1e-9):
    """The two problems of this study are the same one."""
    first, second = (data.isel(problem=i, drop=True) for i in range(2))
    assert not first.message.values.any()
    xr.testing.assert_allclose(first, second, rtol=rtol, atol=1e-12)


@pytest.mark.parametrize("kind", ["gaussian", "uniform", "student-t", "relative", None])
def test_a_users_solver_gets_the_same_noise(kind):
    noise = kind and f"{kind}:std=0.1,value_std=0.01"
    assert_alike(nq.study.run(SMOOTH, descent, noise, 2, samples=3, maxiter=20))


def test_it_gets_the_same_samples_and_draws_and_buys_the_same_gradients():
    data = nq.study.run(FITS, descent, seeds=2, samples=7, maxiter=6)
    assert_alike(data)
    assert [data[name].max() for name in ("njev", "nfev", "reuses")] == [36, 6, 24]
    np.testing.assert_array_equal(data.iterations[1, 0, 0, 0], np.arange(7))
    np.testing.assert_array_equal(data.recorded_f, data.history_f[..., -1])
    assert data.gap[1, 0, 0, 0, -1] == pytest.approx(
        value(data.x[1, 0, 0, 0].values) - FITS[1].minimum
    )


@pytest.mark.parametrize("method", ["adam:average=0.5,clip=1.5", "minimize", "ml-bfgs", "lm-ccqn"])
def test_a_built_in_method_takes_the_same_steps(method):
    assert_alike(nq.study.run(FITS, method, seeds=2, samples=5, maxiter=60), rtol=1e-6)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_a_quadratic_is_compiled_too(form):
    H = np.array([[2.0, 1, 0], [1, 3, 1], [0, 1, 4]])
    problems = [nq.Quadratic(f(H), [1, 2, 3], 5) for f in (aslinearoperator, form)]
    assert_alike(nq.study.run(problems, descent, NOISE, 2, maxiter=3).drop_vars("limit"))


def test_bounds_and_tol_hold():
    box = {"x0": np.ones(4), "bounds": (0.5, None)}
    functions = [(p.backend._value, p.backend._gradient) for p in SMOOTH]
    problems = [nq.Problem(*pair, **box) for pair in functions]
    data = nq.study.run(
        problems, [descent, "adam:rate=0.1", "minimize"], NOISE, 1, tol=0.2, maxiter=40
    )
    assert_alike(data, rtol=1e-6)
    assert (data.status == Status.CONVERGED).all()
    assert data.x.min() >= 0.5


@pytest.mark.parametrize(
    ("slip", "status", "words"),
    [
        (1, Status.ERROR, "ValueError: It slipped."),
        (2, Status.ERROR, "length"),
        (3, Status.ERROR, r"oracle.draw() gave"),
        (4, Status.ERROR, "recorded = ('g',)"),
        (7, Status.STOPPED, ""),
    ],
)
def test_a_run_ends_as_in_python(slip, status, words):
    data = nq.study.run(
        SMOOTH, functools.partial(descent, slip=slip), NOISE, 1, samples=5, maxiter=9
    )
    assert data.method.item() == f"descent:slip={slip}"
    assert (data.status == status).all()
    assert all(words in text for text in data.message.values.ravel())
    np.testing.assert_allclose(data.x[0], data.x[1])


def test_a_new_problem_compiles_no_solver():
    nq.study.run([*SMOOTH, "classic:TRIDIA_n5", "random:n=3"], descent, NOISE, 1, maxiter=1)
    assert len(_compiled._entry(descent, False).overloads) == 1


def test_a_run_that_the_oracle_ends_leaves_no_memory_behind():
    def held_after(seeds):
        nq.study.run(SMOOTH[1], descent, NOISE, seeds, maxiter=1, workers=1)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        before = held_after(1)
        assert held_after(100) - before < 10 * 80_000  # each run's ballast takes 80,000 bytes
    finally:
        tracemalloc.stop()


def test_workers_change_nothing_but_the_times():
    study = [SMOOTH[1], "random:n=4"], [descent, "olbfgs", "cg"], NOISE, 6
    timed = nq.study.run(*study, maxiter=20, workers=2, times=True)
    xr.testing.assert_identical(
        timed.drop_vars("seconds"), nq.study.run(*study, maxiter=20, workers=1)
    )
    assert (timed.seconds[..., 0] == 0).all()
    assert (timed.seconds.diff("step") >= 0).all()
    assert timed.seconds.max() > 0


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs signals")
def test_ctrl_c_ends_a_compiled_run():
    endless, main = functools.partial(descent, slip=6), threading.main_thread().ident
    nq.study.run(SMOOTH[1], endless, NOISE, 1, maxiter=1)
    others, workers = set(threading.enumerate()), []

    def interrupt():
        while not (new := [t for t in set(threading.enumerate()) - others if t.name == "noisyqn"]):
            time.sleep(0.01)
        time.sleep(0.2)
        workers.extend(new)
        signal.pthread_kill(main, signal.SIGINT)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        nq.study.run(SMOOTH[1], endless, NOISE, 1, samples=10**4, maxiter=10**6)
    workers[0].join(30)
    assert not workers[0].is_alive()


@pytest.mark.slow
def test_compiled_parts_reach_other_processes():
    from distributed import Client

    study = [FITS[1], "classic:ARWHEAD_n5"], [descent, "adam"], NOISE, 2
    with Client(n_workers=1, dashboard_address="127.0.0.1:0", host="127.0.0.1") as client:
        there = nq.study.run(*study, maxiter=5, executor=client)
    xr.testing.assert_identical(there, nq.study.run(*study, maxiter=5))


def test_a_solver_that_numba_cannot_compile_is_refused_before_any_run():
    with pytest.raises(
        ValueError, match=r"cannot compile the solver <lambda>.*remove its decorator"
    ):
        nq.study.run(SMOOTH[1], numba.njit(lambda oracle: oracle.hessian), NOISE)


def test_a_problem_that_raises_fails_only_its_run():
    @numba.njit
    def fragile(x):
        if x[0] < 0.9:
            raise ZeroDivisionError("too far")
        return 2 * x

    problem = nq.Problem(numba.njit(lambda x: np.sum(x * x)), fragile, np.ones(1), bounds=(0.95, 9))
    data = nq.study.run(problem, [numba.njit(lambda o: o.gradient(o.x0 / 2)), "sgd"], seeds=1)
    assert data.status.values.ravel().tolist() == [Status.ERROR, Status.MAX_EVALS]
    assert "ZeroDivisionError: too far" in data.message.values.ravel()[0]


def test_a_slow_study_of_python_functions_says_once_how_to_be_fast(monkeypatch, recwarn):
    monkeypatch.setattr(_runner, "_SLOW_SECONDS", -1)
    _advice._say.cache_clear()
    for problem in SMOOTH[1], nq.Problem(value, gradient, np.ones(4)), SMOOTH[0]:
        nq.study.run(problem, "sgd", NOISE, 2, maxiter=1)
        assert len(recwarn) == (problem is not SMOOTH[1])
    assert "numba.njit" in str(recwarn[0].message)


@pytest.mark.slow
def test_problems_that_two_processes_have_compiled_are_told_apart(tmp_path):
    """Each process gives its first problem the same number."""
    program = "import sys, noisyqn as nq; named = map(nq.problems.classic, sys.argv[1:]); "
    program += "print(*(p.value(p.x0) for p in named))"

    def values(*names):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", program, *names], env=environment)

    values("QUARTC_n2")  # compiles what all problems share
    assert values("ARWHEAD_n2").split() + values("TRIDIA_n2").split() == [b"3.0", b"2.0"]
    assert values("ARWHEAD_n2", "TRIDIA_n2").split() == [b"3.0", b"2.0"]
