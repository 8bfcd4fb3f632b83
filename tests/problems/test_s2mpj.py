"""Names and sizes of S2MPJ's problems, and their use from threads."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from optiprofiler.problem_libs import s2mpj as library

import noisyqn as nq


@pytest.mark.parametrize(
    ("name", "spelt", "n", "value"),
    [
        ("ARWHEAD_n10", "ARWHEAD_n10", 10, 27),  # each of its n − 1 terms is 3 at x0
        ("arwhead_N100", "ARWHEAD_n100", 100, 297),
        ("ROSENBR_n2", "ROSENBR_n2", 2, 24.2),
        ("n3PK", "n3PK", 30, 32854.647863),  # from optiprofiler's table
        ("N3pk_n30", "n3PK_n30", 30, 32854.647863),
    ],
)
def test_default_sizes_and_small_letters(name, spelt, n, value):
    problem = nq.problems.s2mpj(name)
    assert (problem.name, problem.n) == (f"s2mpj:{spelt}", n)
    assert problem.value(problem.x0) == pytest.approx(value)


def test_a_size_is_never_ignored(monkeypatch):
    with pytest.raises(ValueError, match="n = 7; choose n from 10, 100, 500"):
        nq.problems.s2mpj("ARWHEAD_n7")
    with pytest.raises(ValueError, match=r"n = 3; choose n from 2\."):
        nq.problems.cutest("ROSENBR_n3")
    load = library.s2mpj_load
    monkeypatch.setattr(library, "s2mpj_load", lambda name: load(name.partition("_")[0]))
    with pytest.raises(ValueError, match="gave ARWHEAD_n500 with n = 10"):
        nq.problems.s2mpj("ARWHEAD_n500")


def test_threads_leave_stdout_as_it_was(monkeypatch):
    problem, stdout, ready = nq.problems.s2mpj("ARWHEAD"), sys.stdout, threading.Barrier(2)
    monkeypatch.setattr(sys, "stdout", stdout)  # to have it back if this fails

    def evaluate(x):
        ready.wait()
        problem.gradient(x)
        ready.wait()
        kept = sys.stdout is stdout
        ready.wait()
        return kept

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(2) as pool:
            assert all(list(pool.map(evaluate, np.random.default_rng(0).random((40, 10)))))
    finally:
        sys.setswitchinterval(interval)
