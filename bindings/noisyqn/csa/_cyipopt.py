"""The one place that calls cyipopt: quietly, one solve at a time, and safe from exceptions.

cyipopt must never see an exception in a callback. After one in a structure callback it goes on with
unfilled indices, which crashes the process, and one in the Hessian's it loses. A signal handler,
such as that of Ctrl-C, can raise anywhere. So exceptions are kept here, stop the solve at its next
iteration, and are raised once Ipopt has returned.
"""

import contextlib
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import cyipopt
import numpy as np

from noisyqn._support._checks import Array

# MUMPS keeps global state, and Ipopt before 3.14 does not guard it. Threads can switch inside any
# callback, so solves take turns.
_ONE_AT_A_TIME = threading.Lock()

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # ignore an ipopt.opt in the working folder
    "nlp_scaling_method": "none",  # everything is of order one already
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "max_iter": 1000,
}
_SOLVED = (0, 1, 3)  # to tolerance; to the acceptable level; as far as rounding allows
_EVALUATIONS = ("objective", "gradient", "constraints", "jacobian", "hessian")
_STRUCTURES = ("jacobianstructure", "hessianstructure")
_SIGNALS = tuple(signal.valid_signals())


@dataclass(frozen=True)
class Outcome:
    """Ipopt's last iterate. `failure` says why it is not a solution, and is empty if it is one."""

    v: Array
    multipliers: Array
    failure: str


def solve(
    program: Any,
    start: Array,
    bounds: tuple[Array, Array],
    limits: Array,
    options: Mapping[str, Any],
) -> Outcome:
    """Minimise within `bounds`, subject to constraints ≤ `limits`.

    `program` has cyipopt's callbacks, but for those of the constraints if there are none.
    """
    raised: list[BaseException] = []
    callbacks = _callbacks(program, raised)
    floor = np.full_like(limits, -np.inf)
    with _ONE_AT_A_TIME, _quiet_logger(), _handlers_raising_into(raised):
        problem = cyipopt.Problem(len(start), len(limits), callbacks, *bounds, floor, limits)
        try:
            for key, value in {**_OPTIONS, **options}.items():
                problem.add_option(key, value)
            v, info = problem.solve(start)
        finally:
            problem.close()
    if raised:
        raise raised[0]
    solved = info["status"] in _SOLVED and np.isfinite(v).all()
    reason = f"Ipopt gave status {info['status']}: {info['status_msg'].decode().rstrip('.')}."
    return Outcome(v, info["mult_g"], "" if solved else reason)


def _callbacks(program: Any, raised: list[BaseException]) -> SimpleNamespace:
    """The program's callbacks, with their exceptions put into `raised`."""

    def guarded(evaluate: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            if not raised:
                try:
                    return evaluate(*arguments)
                except BaseException as error:
                    raised.append(error)
            raise cyipopt.CyIpoptEvaluationError  # the one exception that Ipopt is told of

        return call

    def constant(value: Any) -> Callable[[], Any]:
        return lambda: value

    # A structure callback has no way to report a failure, so it is evaluated before Ipopt starts.
    return SimpleNamespace(
        intermediate=lambda *_: not raised,
        **{key: guarded(getattr(program, key)) for key in _EVALUATIONS if hasattr(program, key)},
        **{key: constant(getattr(program, key)()) for key in _STRUCTURES if hasattr(program, key)},
    )


@contextlib.contextmanager
def _handlers_raising_into(raised: list[BaseException]) -> Iterator[None]:
    """Signal handlers still run at once, but what they raise is put into `raised`."""

    def wrap(number: int, handler: Callable[..., Any]) -> None:
        def run(*arguments: Any) -> None:
            try:
                handler(*arguments)
            except BaseException as error:
                raised.append(error)

        def restore() -> None:
            if signal.getsignal(number) is run:  # a handler may have installed its successor
                signal.signal(number, handler)

        stack.callback(restore)
        signal.signal(number, run)

    with contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():  # no other runs handlers
            for number in _SIGNALS:
                if callable(handler := signal.getsignal(number)):
                    wrap(number, handler)
        yield


@contextlib.contextmanager
def _quiet_logger() -> Iterator[None]:
    """cyipopt logs every callback at level INFO. Only a level on its own logger asks for that."""
    logger = logging.getLogger("cyipopt")
    level = logger.level
    try:
        logger.setLevel(level or max(logger.getEffectiveLevel(), logging.WARNING))
        yield
    finally:
        logger.setLevel(level)
