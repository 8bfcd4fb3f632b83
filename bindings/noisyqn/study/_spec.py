"""What a study consists of, and the record by which a store recognises it."""

import contextlib
import dataclasses
import functools
import itertools
import math
import operator
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn import noise as _noise
from noisyqn._support import _checks, _fingerprint, _names, _source_hash
from noisyqn._support._memory import require_memory
from noisyqn.methods import _methods
from noisyqn.problems import _named
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from noisyqn.simulation._plan import Plan
from noisyqn.solvers import _table
from noisyqn.solvers._trial import Trial

Job = Plan | Trial  # a cell's runs: as `simulate` makes them, or through an oracle
Cell = tuple[int, int, int]  # a problem, a method and a noise

_MOST_SWEPT, _MOST_SEEDS = 10_000, 10_000_000
_LONGEST_X = 1000  # that is kept without being asked for


@dataclass(frozen=True)
class Spec:
    problems: dict[str, Quadratic | Problem]
    methods: dict[str, _methods.Method]
    noises: dict[str, _noise.Noise]
    seeds: Sequence[int]
    samples: int
    tol: float | None
    maxiter: int
    skipped: frozenset[tuple[str, str]] = frozenset()  # (problem, noise) pairs that are not run
    kind: str = "study"
    reduced: bool = False
    # These two add to what is kept of a run, and change none of its numbers.
    times: bool = False
    longest_x: float = _LONGEST_X

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.problems), len(self.methods), len(self.noises), len(self.seeds)

    def cells(self) -> Iterator[Cell]:
        """Those that are run, problem by problem."""
        for i, name in enumerate(self.problems):
            for k, label in enumerate(self.noises):
                if (name, label) not in self.skipped:
                    yield from ((i, j, k) for j in range(len(self.methods)))

    @functools.cached_property
    def jobs(self) -> dict[Cell, Job]:
        problems, methods = list(self.problems.values()), list(self.methods.values())
        noises, options = list(self.noises.values()), (self.samples, self.tol, self.maxiter)
        return {
            (i, j, k): _job(problems[i], methods[j], noises[k], *options, self.times)
            for i, j, k in self.cells()
        }

    @property
    def has_solvers(self) -> bool:
        return any(isinstance(job, Trial) for job in self.jobs.values())

    @functools.cached_property
    def coordinates(self) -> int:
        """The length of the longest x that is kept."""
        sizes = (job.problem.n for job in self.jobs.values() if isinstance(job, Trial))
        return max((n for n in sizes if n <= self.longest_x), default=0)

    def record(self) -> dict[str, Any]:
        """All that the numbers depend on, as JSON."""
        return {
            "kind": self.kind,
            "problems": [[name, p.backend.fingerprint] for name, p in self.problems.items()],
            "methods": [[name, _of_method(m)] for name, m in self.methods.items()],
            "noises": [[name, _of_noise(noise)] for name, noise in self.noises.items()],
            "seeds": len(self.seeds) if isinstance(self.seeds, range) else list(self.seeds),
            "samples": self.samples,
            "tol": self.tol,
            "maxiter": self.maxiter,
            "skipped": sorted(map(list, self.skipped)),
            "reduced": self.reduced,
        }

    def earlier_fingerprint(self, key: str, name: str) -> str:
        """What releases up to 0.3.0 recorded for one of the problems, methods or noises."""
        item = getattr(self, key)[name]
        if key == "problems":
            return item.backend.earlier_fingerprint
        if key == "noises":
            return _of_noise(item, _source_hash.of)
        deep = isinstance(item, _table.SolverMethod)
        return _of_method(item, functools.partial(_source_hash.of, deep=deep))


def checked(
    problems: Any,
    methods: Any,
    noises: Any,
    seeds: Any = 30,
    samples: Any = 20,
    tol: Any = None,
    maxiter: Any = 500,
    *,
    reduced: Any = False,
    times: Any = False,
    keep_x: Any = False,
) -> Spec:
    for name, flag in {"reduced": reduced, "times": times, "keep_x": keep_x}.items():
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be true or false, got {flag!r:.60}.")
    resolved = [_named.any_problem(problem) for problem in _several("problems", problems)]
    named = _labelled(resolved, [p.name or f"problem {i}" for i, p in enumerate(resolved, 1)])
    rules = [_table.resolve(one) for given in _several("methods", methods) for one in swept(given)]
    models = [_noise.resolve(one) for given in _several("noises", noises) for one in swept(given)]
    maxiter = _checks.integer("maxiter", maxiter, low=0, high=_checks.MAX_COUNT)
    require_memory(16 * maxiter, f"The norms of {maxiter} steps", "lower maxiter")
    spec = Spec(
        named,
        _labelled(rules, map(str, rules)),
        _labelled(models, map(str, models)),
        _seeds(seeds),
        _checks.samples(samples),
        None if tol is None else _checks.real("tol", tol, low=0.0),
        maxiter,
        reduced=bool(reduced),
        times=bool(times),
        longest_x=math.inf if keep_x else _LONGEST_X,
    )
    for name, problem in named.items():
        with about(name):
            problem.backend.require_sound()
    return _with_own_noise(spec)


@contextlib.contextmanager
def about(problem: str) -> Iterator[None]:
    """Put the problem's name into a complaint about it."""
    try:
        yield
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"In the problem {problem!r}: {error}") from error


def _with_own_noise(spec: Spec) -> Spec:
    """Problems that draw their own samples run under the noise "own", and no others do."""
    problems = spec.problems.items()
    own = {name for name, p in problems if p.backend.has_noise}
    if not own:
        return spec
    noises = spec.noises
    if len(own) == len(problems):
        if unused := [label for label in noises if label != "none"]:
            warnings.warn(
                f"Every problem draws its own samples, so {unused[0]} is added to none of them.",
                stacklevel=1,
            )
        noises = {}
    noises = _labelled([*noises.values(), _noise.Own()], [*noises, str(_noise.Own())])
    pairs = itertools.product(spec.problems, noises.items())
    skipped = frozenset(
        (p, label) for p, (label, noise) in pairs if (p in own) != noise.backend.own
    )
    return dataclasses.replace(spec, noises=noises, skipped=skipped)


def _job(
    problem: Quadratic | Problem,
    method: _methods.Method,
    noise: _noise.Noise,
    samples: int,
    tol: float | None,
    maxiter: int,
    timed: bool,
) -> Job:
    if isinstance(problem, Quadratic) and method.runner == "simulate":
        return Plan.checked(problem, method, noise, samples, tol, maxiter)
    method.require_installed()
    noise.backend.require_covers(problem.n, maxiter)
    return Trial(problem, method, noise, noise.backend.samples(samples), tol, maxiter, timed)


def swept(given: Any) -> list[Any]:
    """Text such as "adam:rate=0.01|0.1" stands for each combination of its options' values."""
    if not (isinstance(given, str) and "|" in given):
        return [given]
    pieces = re.split(r"(?<==)([^,=]*\|[^,=]*)", given)
    choices = [piece.split("|") if i % 2 else [piece] for i, piece in enumerate(pieces)]
    if (count := math.prod(map(len, choices))) > _MOST_SWEPT:
        raise ValueError(
            f"{given!r:.60} stands for {count:,} combinations, and the limit is {_MOST_SWEPT:,}; "
            "sweep fewer values or options."
        )
    return ["".join(choice) for choice in itertools.product(*choices)]


def _several(name: str, value: Any) -> list[Any]:
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise ValueError(f"{name} is empty; give at least one.")
    return items


def _labelled(items: list[Any], labels: Iterable[str]) -> dict[str, Any]:
    """Labels index the results, so a second "H" becomes "H (2)"."""
    result: dict[str, Any] = {}
    for item, label in zip(items, map(_names.storable, labels), strict=True):
        candidates = (f"{label} ({i})" if i > 1 else label for i in itertools.count(1))
        result[next(c for c in candidates if c not in result)] = item
    return result


def _seeds(value: Any) -> Sequence[int]:
    remedy = " Split more seeds among several studies."
    if not isinstance(value, Iterable) or isinstance(value, str):
        return range(_checks.integer("seeds", value, low=1, high=_MOST_SEEDS, hint=remedy))
    count = operator.length_hint(value[: _MOST_SEEDS + 1] if type(value) is range else value)
    given = [] if count > _MOST_SEEDS else list(itertools.islice(value, _MOST_SEEDS + 1))
    if max(count, len(given)) > _MOST_SEEDS:
        raise ValueError(f"seeds={value!r:.60} has more than the limit of {_MOST_SEEDS}.{remedy}")
    seeds = [_checks.seed(seed) for seed in _several("seeds", given)]
    seed, times = Counter(seeds).most_common(1)[0]
    if times > 1:
        raise ValueError(f"seeds has {seed} more than once, which would count one run twice.")
    return consecutive(seeds)


def consecutive(seeds: list[int]) -> Sequence[int]:
    """As a range if they count from 0, which a record writes as one number."""
    return range(len(seeds)) if seeds == list(range(len(seeds))) else seeds


def _of_method(method: _methods.Method, recipe: Callable[[Any], str] = _fingerprint.of) -> str:
    code = method.code if isinstance(method, _table.SolverMethod) else method.users_rule
    version = _table.version(method)
    return version if version is not None else recipe(code)


def _of_noise(noise: _noise.Noise, recipe: Callable[[Any], str] = _fingerprint.of) -> str:
    table, function = noise.backend.table, noise.backend.function
    if table is not None:
        return _names.digest(table.shape, table)
    return "" if function is None else recipe(function)
