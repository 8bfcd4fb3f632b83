"""Calls to the user's gradient through an executor.

A worker in another process gets a copy of `grad` and `args` with each call. So generators in `args`
are replaced by a new stream for each call, Dask is sent large arrays once, and a `grad` whose own
random numbers start afresh in each copy is caught, because it would look free of noise.
"""

import contextlib
import dataclasses
import itertools
import sys
import uuid
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._session import Session
from noisyqn.minimizer.forms import _labels, _streams
from noisyqn.minimizer.forms._form import Form
from noisyqn.minimizer.forms._returned import Clues, clues, read
from noisyqn.minimizer.forms._warn import warn

_POLL = 0.1  # seconds between looks at an executor's other calls
_LARGE = 2**16  # bytes from which an array is worth a round trip of its own
_WATCHED_CALLS = 100  # a copied generator shows in each worker's first call
_PROOF = 8  # samples that two workers must agree on, since noise with few values can agree by luck
_REMEDY = (
    "Pass a generator in args, as in args=(rng,), and each call gets a stream of its own; or make "
    "one inside grad, with np.random.default_rng()."
)
_COPIED = (
    "grad draws the same random numbers in different calls, because the executor's workers hold "
    f"copies of its generator. The noise would go unseen, and x would be wrong. {_REMEDY}"
)

Rows = Generator[int | None, None, None]
Place = tuple[Any, ...]  # the keys that lead to something inside `args`


class Workers:
    def __init__(self, executor: Any, function: Any, args: tuple[Any, ...]) -> None:
        self._executor, self._function, self._args = executor, function, args
        self._copies = not isinstance(executor, ThreadPoolExecutor)
        self._apart: dict[Place, Any] = {}  # what is sent beside the call, and not inside it
        self.clues = Clues()  # of the latest gradient
        self._calls, self._owners = 0, dict[tuple[int, int], Any]()
        self._repeats_checked = self._warned = not self._copies
        client = getattr(executor, "_client", executor)  # Dask's `get_executor` wraps its client
        self._client = client if hasattr(client, "scatter") else None

    def spread(self, session: Session, watched: bool) -> Rows:
        """Yield each row as it comes in. If the run is `watched`, yield None while it waits."""
        if self._copies and not self._calls:
            self._set_apart()
        rows = session.wanted
        pending = dict(zip(rows, self._submit(session, rows), strict=True))
        try:
            while pending:
                rows = _finished(pending) if watched else list(pending)
                results = self._results([pending[row] for row in rows])
                for row in rows:
                    session.run.used += 1
                    (session.samples[row],), draws, self.clues = next(results)
                    del pending[row]
                    yield row
                    self._refuse_copies(draws, session)
                if pending:
                    yield None
        finally:
            for future in pending.values():
                future.cancel()
        if not self._repeats_checked:
            self._check_repeats(session)

    def _set_apart(self) -> None:
        future = getattr(sys.modules.get("distributed"), "Future", ())
        for place, value in _contents(self._args, ()):
            if _streams.is_generator(value) or isinstance(value, future):
                self._apart[place] = value
            elif self._client is not None and _bytes(value) >= _LARGE:
                with contextlib.suppress(TimeoutError):  # no worker has started yet
                    (self._apart[place],) = self._client.scatter(
                        [value], broadcast=True, hash=False
                    )
        for place in self._apart:
            self._args = _with(self._args, place, None)

    def _submit(self, session: Session, rows: list[int], times: int = 1) -> list[Any]:
        watch = self._copies and self._calls < _WATCHED_CALLS
        self._calls += len(rows)
        call = _Call(
            self._function, self._args, list(self._apart), session.form, np.geterr(), times, watch
        )
        tasks = [(session.run.points[row], uuid.uuid4().hex, *self._beside()) for row in rows]
        if self._executor is self._client:  # one message for the round costs Dask half as much
            return list(self._client.map(call, *zip(*tasks, strict=True), pure=False))
        return [self._executor.submit(call, *task) for task in tasks]

    def _beside(self) -> list[Any]:
        """What one call is sent beside it, with a new stream for each generator."""
        values = self._apart.values()
        streams = {id(v): _streams.child(v) for v in values if _streams.is_generator(v)}
        return [streams.get(id(value), value) for value in values]

    def _results(self, futures: list[Any]) -> Iterator[Any]:
        """Dask fetches them in one round trip. A call that failed raises in its turn."""
        gathered = None
        if self._executor is self._client:
            with contextlib.suppress(Exception):
                gathered = self._client.gather(futures)
        return iter(gathered or (future.result() for future in futures))

    def _refuse_copies(self, draws: list[_streams.Draw], session: Session) -> None:
        for draw in draws:
            if self._owners.setdefault(draw.stretch, draw.owner) == draw.owner:
                continue
            if not draw.is_global:
                _refuse(session)
            if not self._warned:
                self._warned = True
                warn(
                    "The executor's workers draw the same numbers from the global generator of "
                    "NumPy or torch. Unless grad seeds it on purpose, samples are repeated, and "
                    f"the error bars are too small. {_REMEDY}"
                )

    def _check_repeats(self, session: Session) -> None:
        """Catch the sources of noise that no watch knows, such as an iterator or a JAX key.

        The first time that equal points give equal samples, one copy of `grad` is called twice.
        """
        points, samples, run = session.run.points, session.samples, session.run
        pairs = itertools.combinations(range(len(points)), 2)
        equal = next((pair for pair in pairs if np.array_equal(*points[list(pair)])), None)
        if equal is None:
            return
        self._repeats_checked, seen = True, samples[equal[:1], :]
        if not np.array_equal(*samples[list(equal)]):
            return
        for times in 2, _PROOF, _PROOF:
            if (times := min(times, run.options.budget - run.used)) < 2:
                break
            run.used += times
            again = self._submit(session, [equal[0]], times)[0].result()[0]
            if not np.array_equal(again[: len(seen)], seen[:times]) or (again == seen[0]).all():
                return
            seen = again
        if len(seen) > 1:
            _refuse(session)


def _refuse(session: Session) -> None:
    session.known.clear()  # so that a checkpoint does not keep them
    raise CopiedGeneratorError(_COPIED)


class CopiedGeneratorError(ValueError):
    """Not a fault of the form of x, so no other form is tried."""


@dataclasses.dataclass(frozen=True)
class _Call:
    """One task for a worker. A class, so that it pickles."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    places: list[Place]
    form: Form
    errors: Any  # the caller's floating-point settings
    times: int
    watch: bool

    def __call__(
        self, x: Array, ticket: str, *apart: Any
    ) -> tuple[Array, list[_streams.Draw], Clues]:
        """The unique `ticket` keeps Dask from taking calls at equal points for one call."""
        watch = _streams.Watch(self.function, self.args) if self.watch else None
        args, samples = self.args, np.empty((self.times, len(x)))
        for place, value in zip(self.places, apart, strict=True):
            args = _with(args, place, value)
        with np.errstate(**self.errors):
            for sample in samples:
                value = self.function(self.form.build(x), *args)
                sample[:] = read(self.form, value)
        return samples, watch.draws() if watch else [], clues(self.form, value)


def _finished(pending: dict[int, Any]) -> list[int]:
    with contextlib.suppress(Exception):  # a time-out, or an error that `result` will raise again
        next(iter(pending.values())).result(timeout=_POLL)
    return [row for row, future in pending.items() if future.done()]


def _contents(value: Any, place: Place) -> Iterator[tuple[Place, Any]]:
    """Everything in nested tuples, lists and dicts, with its place."""
    if type(value) in (tuple, list, dict) and len(place) < 8:  # a list may hold itself
        for key, part in value.items() if type(value) is dict else enumerate(value):
            yield from _contents(part, (*place, key))
    else:
        yield place, value


def _with(container: Any, place: Place, value: Any) -> Any:
    """A copy of the container, with `value` at `place`."""
    if not place:
        return value
    changed = dict(container) if type(container) is dict else list(container)
    changed[place[0]] = _with(container[place[0]], place[1:], value)
    return type(container)(changed)


def _bytes(value: Any) -> int:
    if _labels.is_pandas(value):
        return int(np.sum(value.memory_usage()))
    sparse = hasattr(value, "nnz")
    size = getattr(getattr(value, "data", None) if sparse else value, "nbytes", 0)
    return size if isinstance(size, int) and not hasattr(value, "dask") else 0
