"""Ctrl-C, other signals and exceptions during an Ipopt solve, and what a solve logs."""

import contextlib
import itertools
import logging
import signal
import subprocess
import sys

import cyipopt
import pytest

import noisyqn as nq
from noisyqn.csa import _nlp

CALLBACKS = [
    "objective",
    "gradient",
    "constraints",
    "jacobian",
    "hessian",
    "jacobianstructure",
    "hessianstructure",
]


def solve():
    return nq.csa.solve([[1.0, 3.0]], [[-1.0, -1.0]], solver="ipopt").gamma


@contextlib.contextmanager
def handling(number, handler):
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextlib.contextmanager
def inside_cyipopt(action):
    """Call `action` from cyipopt's own code, wherever that logs: at the start of each callback."""
    logger = logging.getLogger("cyipopt")

    def act(record):
        if b"_cb" in record.msg or b"Querying" in record.msg:
            action()
        return False

    logger.setLevel(logging.INFO)
    logger.addFilter(act)
    cyipopt.set_logging_level(logging.INFO)
    try:
        yield
    finally:
        logger.removeFilter(act)
        logger.setLevel(logging.NOTSET)
        cyipopt.set_logging_level()


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
@pytest.mark.parametrize("name", CALLBACKS)
def test_an_exception_in_any_call_of_a_callback_reaches_the_caller(name, error, monkeypatch):
    callback, calls, failing = getattr(_nlp.Program, name), 0, 0

    def counted(*arguments):
        nonlocal calls
        calls += 1
        if calls == failing:
            raise error(name)
        return callback(*arguments)

    monkeypatch.setattr(_nlp.Program, name, counted)
    assert solve() == pytest.approx(2)
    for failing in {1, (calls + 1) // 2, calls}:
        calls = 0
        with pytest.raises(error, match=name):
            solve()
        assert calls == failing


@pytest.mark.parametrize(
    ("number", "handler", "error"),
    [
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt),
        (signal.SIGTERM, lambda *_: sys.exit(1), SystemExit),
    ],
)
def test_a_signal_at_any_point_of_a_solve_stops_it_cleanly(number, handler, error):
    points = itertools.count()
    with inside_cyipopt(lambda: next(points)):
        solve()
    total = next(points)
    assert total > 20

    def interrupt():
        if next(points) == 0:
            signal.raise_signal(number)

    with handling(number, handler), inside_cyipopt(interrupt):
        for point in range(total):
            points = itertools.count(-point)
            with pytest.raises(error):
                solve()
            assert signal.getsignal(number) is handler
    assert solve() == pytest.approx(2)


def test_a_handler_that_returns_leaves_the_solve_alone_and_may_replace_itself():
    def once(number, _):
        signal.signal(number, signal.SIG_IGN)

    with handling(signal.SIGINT, once), inside_cyipopt(lambda: signal.raise_signal(signal.SIGINT)):
        assert solve() == pytest.approx(2)
        assert signal.getsignal(signal.SIGINT) == signal.SIG_IGN


@pytest.mark.slow
def test_only_a_level_on_cyipopts_own_logger_shows_its_callbacks():
    program = (
        "import logging, sys; logging.basicConfig(level=logging.INFO, stream=sys.stdout); "
        "import noisyqn as nq; "
        "solve = lambda: nq.csa.solve([[1., 3.]], [[-1., -1.]], solver='ipopt'); "
        "solve(); logger = logging.getLogger('cyipopt'); print(logger.level); "
        "logger.setLevel(logging.INFO); solve()"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout.startswith("0\nINFO:cyipopt:")
