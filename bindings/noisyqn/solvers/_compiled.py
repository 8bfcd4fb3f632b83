"""A run in compiled code: its oracle, and a solver that is a function of that oracle."""

import contextlib
import functools
import numbers
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np

from noisyqn._support._checks import Array
from noisyqn.solvers import _sources
from noisyqn.solvers._oracle import Oracle
from noisyqn.solvers._trial import Trial
from qncore.base import arena
from qncore.base.addresses import Pinned, address_of
from qncore.base.cache import digest_of
from qncore.oracle import compiled, errors, leaps
from qncore.oracle.members import hashed, oracle_at, returned
from qncore.oracle.record import Record

SOURCES = digest_of(Path(__file__).parent)
_UNUSED = np.random.default_rng(0)
_USERS_KEPT = 256  # solvers, whose compiled forms serve later studies too


class CompiledOracle:
    """It takes over the record of a Python oracle that has not been called."""

    def __init__(self, trial: Trial, seed: int, oracle: Oracle, record: Record, stop: Any) -> None:
        noise, problem = trial.noise.backend, trial.compiled_problem()
        assert problem is not None
        record.exact = problem.write_exact
        settings = {"problem": problem.address, "data": problem.data.address}
        settings |= {"serve": _serve(), "clock": compiled.clock_address()}
        settings |= {key: getattr(oracle, key) for key in ("budget", "value_std", "noise_norm")}
        words = np.zeros(errors.SFC_WORDS, np.uint64)
        if noise.own:
            for_draws, words = errors.reseedable()
            self._generators = own, drawn = Pinned(np.random.default_rng(seed)), Pinned(for_draws)
            settings |= {"own_rng": own.address, "draw_rng": drawn.address}
        self._record = record
        state = compiled.state(
            record,
            noise.sampler(len(oracle.x0), trial.samples),
            seed,
            settings,
            draw_state=words,
            value_rng=_sources.generator(seed, _sources.VALUES) if noise.value_std else _UNUSED,
            stop=np.zeros(1, np.int64) if stop is None else stop,
            x0=oracle.x0,
            rng=oracle.rng,
            names=np.array([hashed(name) for name in trial.method.recorded], np.int64),
        )
        self._state = Pinned(state, compiled.state_type())
        self.address = self._state.address
        self.average: Any = functools.partial(leaps.average, self.address)
        self.search: Any = functools.partial(leaps.search, self.address)

    @property
    def used(self) -> int:
        return int(self._record.counts.used)

    def sample_rows(self, points: Array, samples: Array) -> None:
        compiled.sample_rows(self.address, np.ascontiguousarray(points), samples)


@functools.cache
def _serve() -> int:
    return address_of(compiled.serve, compiled.SERVE)


class Program:
    """A solver that is `function(oracle, *arguments)`, in Python or compiled."""

    function: Any
    built_in: ClassVar[bool] = False

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def solve(self, oracle: Oracle) -> Any:
        return self.function(oracle, *self.arguments(oracle))

    def compile(self, oracle: Oracle) -> None:
        _entry(self.function, self.built_in).compile(
            (numba.intp, numba.typeof(self.arguments(oracle)))
        )

    def solve_compiled(self, oracle: Oracle, address: int) -> None:
        """`address` is that of the compiled oracle which has taken over from this one."""
        solve, arguments = _entry(self.function, self.built_in), self.arguments(oracle)
        with arena.swept() if _is_plain(arguments) else contextlib.nullcontext():
            solve(address, arguments)


def _is_plain(option: Any) -> bool:
    """Whether it is unable to hold on to an array that the solver has made."""
    if isinstance(option, tuple):
        return all(map(_is_plain, option))
    return option is None or isinstance(option, numbers.Number | str | np.ndarray)


@functools.lru_cache(_USERS_KEPT)
def _entry(function: Any, built_in: bool) -> Any:
    """It holds no GIL, whatever the options of the user's own decorator."""

    def solve(address: int, arguments: tuple[Any, ...]) -> None:
        oracle = oracle_at(address)
        returned(oracle, function(oracle, *arguments))

    return arena.tracking(solve, *(function.__qualname__, SOURCES) if built_in else ())
