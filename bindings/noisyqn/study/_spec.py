"""What a study consists of, and the record by which a store recognises it."""

import contextlib
import functools
import hashlib
import inspect
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn import noise as _noise
from noisyqn._support import _checks, _names
from noisyqn._support._memory import require_memory
from noisyqn.methods import _methods
from noisyqn.minimizer._session import METHODS
from noisyqn.problems import _named
from noisyqn.problems._quadratic import Quadratic
from noisyqn.simulation._plan import Plan

Cell = tuple[int, int, int]  # a problem, a method and a noise


@dataclass(frozen=True)
class Spec:
    problems: dict[str, Quadratic]
    methods: dict[str, _methods.Method]
    noises: dict[str, _noise.Noise]
    seeds: Sequence[int]
    samples: int
    tol: float | None
    maxiter: int
    skipped: frozenset[tuple[str, str]] = frozenset()  # (problem, noise) pairs that are not run
    kind: str = "study"
    reduced: bool = False

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.problems), len(self.methods), len(self.noises), len(self.seeds)

    def cells(self) -> Iterator[Cell]:
        """Those that are run, problem by problem."""
        for i, name in enumerate(self.problems):
            for k, label in enumerate(self.noises):
                if (name, label) not in self.skipped:
                    yield from ((i, j, k) for j in range(len(self.methods)))

    def plans(self) -> Iterator[tuple[Cell, Plan]]:
        problems, methods = list(self.problems.values()), list(self.methods.values())
        noises, options = list(self.noises.values()), (self.samples, self.tol, self.maxiter)
        for i, j, k in self.cells():
            yield (i, j, k), Plan.checked(problems[i], methods[j], noises[k], *options)

    def record(self) -> dict[str, Any]:
        """All that the numbers depend on, as JSON."""
        consecutive = isinstance(self.seeds, range)
        return {
            "kind": self.kind,
            "problems": [[name, p.backend.fingerprint] for name, p in self.problems.items()],
            "methods": [[name, _of_method(m)] for name, m in self.methods.items()],
            "noises": [[name, _of_noise(noise)] for name, noise in self.noises.items()],
            "seeds": len(self.seeds) if consecutive else list(self.seeds),
            "samples": self.samples,
            "tol": self.tol,
            "maxiter": self.maxiter,
            "skipped": sorted(map(list, self.skipped)),
            "reduced": self.reduced,
        }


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
) -> Spec:
    if not isinstance(reduced, bool | np.bool_):
        raise TypeError(f"reduced must be true or false, got {reduced!r:.60}.")
    resolved = [_named.resolve(problem) for problem in _several("problems", problems)]
    rules = [_methods.resolve(method, METHODS) for method in _several("methods", methods)]
    models = [_noise.resolve(noise) for noise in _several("noises", noises)]
    first = Plan.checked(resolved[0], rules[0], models[0], samples, tol, maxiter)
    return Spec(
        _labelled(resolved, [p.name or f"problem {i}" for i, p in enumerate(resolved, 1)]),
        _labelled(rules, map(str, rules)),
        _labelled(models, map(str, models)),
        _seeds(seeds),
        _checks.samples(samples),
        first.tol,
        first.maxiter,
        reduced=bool(reduced),
    )


def _several(name: str, value: Any) -> list[Any]:
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not items:
        raise ValueError(f"{name} is empty; give at least one.")
    return items


def _labelled(items: list[Any], labels: Iterable[str]) -> dict[str, Any]:
    """Labels index the results, so a second "H" becomes "H (2)"."""
    result: dict[str, Any] = {}
    for item, label in zip(items, labels, strict=True):
        candidates = (label, *(f"{label} ({i})" for i in range(2, len(result) + 2)))
        result[next(c for c in candidates if c not in result)] = item
    return result


def _seeds(value: Any) -> Sequence[int]:
    if not isinstance(value, Iterable) or isinstance(value, str):
        count = _checks.integer("seeds", value, low=1)
        require_memory(16 * count, f"A list of {count} seeds", "lower seeds")
        return range(count)
    seeds = [_checks.seed(seed) for seed in _several("seeds", value)]
    seed, times = Counter(seeds).most_common(1)[0]
    if times > 1:
        raise ValueError(f"seeds has {seed} more than once, which would count one run twice.")
    return range(len(seeds)) if seeds == list(range(len(seeds))) else seeds


def _of_method(method: _methods.Method) -> str:
    """Empty where the label says all, as for most of what is built in."""
    if method.runner == "minimize":
        return _of_minimize()
    return "" if method.users_rule is None else _of_code(method.users_rule)


def _of_minimize() -> str:
    """The version of `minimize`'s default algorithm. That of noisyqn 0.1.0 is ""."""
    return "2"


def _of_noise(noise: _noise.Noise) -> str:
    table, function = noise.backend.table, noise.backend.function
    if table is not None:
        return _names.digest(table.shape, table)
    return "" if function is None else _of_code(function)


def _of_code(thing: Any) -> str:
    """A user's function or rule, by its source and by the plain values that it holds.

    Lists and other objects are left out: they are more often a log or a cache than a setting.
    """
    parts = []
    with contextlib.suppress(OSError, TypeError):  # typed at a prompt, or compiled
        parts.append(inspect.getsource(thing if inspect.isroutine(thing) else type(thing)))
    held = [cell.cell_contents for cell in getattr(thing, "__closure__", None) or ()]
    held += [
        *(getattr(thing, "__defaults__", None) or ()),
        *getattr(thing, "__dict__", {}).values(),
    ]
    if isinstance(thing, functools.partial):
        held += [_of_code(thing.func), *thing.args, *thing.keywords.values()]
    for value in held:
        if isinstance(value, numbers.Number | str):
            parts.append(str(value))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            parts.append(_names.digest(value))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
