"""Study files, in TOML."""

import contextlib
import dataclasses
import inspect
import re
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from noisyqn._support import _names, _user_file
from noisyqn._support._user_file import Wanted
from noisyqn.methods._methods import RULE_IN_A_FILE
from noisyqn.problems import _named, load
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems.files import _source
from noisyqn.problems.files._text import NO_BREAK_SPACE, Text
from noisyqn.solvers import _table
from noisyqn.solvers._functions import is_function
from noisyqn.study import _presentation, _spec

FromFile = Callable[[str, Wanted], Any]

_METHOD = Wanted(
    "method",
    "function of the oracle, nor a class or object with a method solve(oracle) or direction(seen)",
    lambda found: _table.is_solver(found) or is_function(found) or RULE_IN_A_FILE.accepts(found),
    is_function,
)
_PROBLEM = Wanted(
    "problem",
    "Problem or Quadratic, nor a function that returns one",
    lambda found: isinstance(found, Problem | Quadratic) or inspect.isfunction(found),
)
_FLAGS = ("reduced", "times", "keep_x")
_KEYS = ("problems", "methods", "noises", "seeds", "samples", "tol", "maxiter", *_FLAGS)
_ALL_KEYS = (*_KEYS, *_presentation.KEYS)
_PROBLEM_KEYS = ("H", "c", "b", "x0", "name", "decimal")
_DEEPEST = 20
_SLIPS = {
    "[“”‘’]": "use straight quotes",
    r'"[^"]*\\': "write paths with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*\d+,\d": "write decimals with a point",
}


@contextlib.contextmanager
def opened(path: Path) -> Iterator[_spec.Spec]:
    """The study in a file. Within the block, code from FILE.py:NAME can import its neighbours."""
    with contextlib.ExitStack() as stack:

        def from_file(text: str, wanted: Wanted) -> Any:
            return stack.enter_context(_user_file.loaded(text, wanted, path.parent))

        try:
            table = {key: value for key, value in _table_of(path).items() if key in _KEYS}
            table["problems"] = [
                _problem(entry, path.parent, from_file) for entry in _listed(table["problems"])
            ]
            entries = [one for entry in _listed(table["methods"]) for one in _spec.swept(entry)]
            table["methods"] = [_method(entry, from_file) for entry in entries]
            spec = _spec.checked(**{"noises": None} | table)
        except (TypeError, ValueError) as error:
            raise ValueError(f"In {path}: {error}") from None
        yield spec


def presentation(path: Path, spec: _spec.Spec) -> _presentation.Settings:
    """How the study in a file is to be reported."""
    try:
        return _presentation.checked(_table_of(path), spec.methods, spec.problems, spec.seeds)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {path}: {error}") from None


def _table_of(path: Path) -> dict[str, Any]:
    text = Text(_source.of_path(path)).whole().replace(NO_BREAK_SPACE, " ")
    table = _known(_parsed(text), _ALL_KEYS)
    _refuse_misplaced(table.get("problems"))
    for key in _KEYS[:2]:
        if key not in table:
            raise ValueError(f'{key} is missing; add a line such as {key} = ["…"].')
    return table


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _parsed(text: str) -> dict[str, Any]:
    try:
        return _shallow(tomllib.loads(text))
    except RecursionError:
        raise _too_deep() from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hints = (hint for slip, hint in _SLIPS.items() if re.search(slip, line))
        raise ValueError(
            f"{error}; {next(hints, 'check its quotes, commas and brackets')}."
        ) from None


def _shallow(value: Any, depth: int = 0) -> Any:
    if depth > _DEEPEST:
        raise _too_deep()
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _shallow(inner, depth + 1)
    return value


def _too_deep() -> ValueError:
    return ValueError(f"lists or tables are nested beyond the limit of {_DEEPEST}; flatten them.")


def _refuse_misplaced(problems: Any) -> None:
    """In TOML, every key below a [[problems]] line belongs to that problem."""
    keys = [key for entry in _listed(problems) if isinstance(entry, dict) for key in entry]
    if misplaced := [key for key in keys if key.lower() in _KEYS]:
        raise ValueError(
            f"{', '.join(misplaced)} must be set for the whole study, but TOML gives every key "
            "below a [[problems]] line to that problem; move them above the first [[problems]]."
        )


def _known(table: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """The table with its keys spelt as in `keys`, whatever their case."""
    spelling, result = {key.lower(): key for key in keys}, {}
    for given, value in table.items():
        key = spelling.get(given.lower(), given)
        _names.require_known("key", key, keys)
        if key in result:
            raise ValueError(f"{key} is given twice; keep one.")
        result[key] = value
    return result


def _method(entry: Any, from_file: FromFile) -> Any:
    if not _user_file.names_a_file(entry):
        return entry
    method = _table.resolve(from_file(entry, _METHOD))
    if isinstance(method, _table.SolverMethod) and ":" not in method.label:  # tell a sweep apart
        options = _names.parse(_after_the_file(entry))[1]
        return dataclasses.replace(method, label=_names.label(method.label, options))
    return method


def _after_the_file(text: str) -> str:
    return re.split(r"\.py:", text, maxsplit=1, flags=re.IGNORECASE)[-1]


def _problem(entry: Any, folder: Path, from_file: FromFile) -> Quadratic | Problem:
    """A name, a file or FILE.py:NAME, or a table of the arguments of `load`."""
    if _user_file.names_a_file(entry):
        problem = from_file(entry, _PROBLEM)
        if not isinstance(problem, Problem | Quadratic):
            raise TypeError(f"{entry} gave {problem!r:.60}; return a Problem or a Quadratic.")
        problem.name = problem.name or _after_the_file(entry)
        return problem
    if not isinstance(entry, dict):
        return _named.any_problem(entry, folder)
    options = _known(entry, _PROBLEM_KEYS)
    if not isinstance(options.get("H"), str):
        raise ValueError(f'the problem {entry} needs a file, as in H = "stiffness.mtx".')
    for key in ("H", "c", "b", "x0"):
        if isinstance(options.get(key), str):
            options[key] = folder / Path(options[key]).expanduser()
    return load(options.pop("H"), **options)
