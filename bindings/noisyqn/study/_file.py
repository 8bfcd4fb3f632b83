"""Study files, in TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.problems import _named, load
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems.files import _source
from noisyqn.problems.files._text import NO_BREAK_SPACE, Text
from noisyqn.study import _spec

_KEYS = ("problems", "methods", "noises", "seeds", "samples", "tol", "maxiter", "reduced")
_PROBLEM_KEYS = ("H", "c", "b", "x0", "name", "decimal")
_SLIPS = {
    "[“”‘’]": "use straight quotes",
    r'"[^"]*\\': "write paths with / or in single quotes",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*\d+,\d": "write decimals with a point",
}


def read(path: Path) -> _spec.Spec:
    try:
        table = _known(
            _parsed(Text(_source.of_path(path)).whole().replace(NO_BREAK_SPACE, " ")), _KEYS
        )
        _refuse_misplaced(table.get("problems"))
        for key in _KEYS[:2]:
            if key not in table:
                raise ValueError(f'{key} is missing; add a line such as {key} = ["…"].')
        entries = table["problems"] if isinstance(table["problems"], list) else [table["problems"]]
        table["problems"] = [_problem(entry, path.parent) for entry in entries]
        return _spec.checked(**{"noises": None} | table)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {path}: {error}") from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hints = (hint for slip, hint in _SLIPS.items() if re.search(slip, line))
        raise ValueError(
            f"{error}; {next(hints, 'check its quotes, commas and brackets')}."
        ) from None


def _refuse_misplaced(problems: Any) -> None:
    """In TOML, every key below a [[problems]] line belongs to that problem."""
    entries = problems if isinstance(problems, list) else [problems]
    keys = [key for entry in entries if isinstance(entry, dict) for key in entry]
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


def _problem(entry: Any, folder: Path) -> Quadratic:
    """A name or a file, or a table of the arguments of `load`."""
    if not isinstance(entry, dict):
        return _named.resolve(entry, folder)
    options = _known(entry, _PROBLEM_KEYS)
    if not isinstance(options.get("H"), str):
        raise ValueError(f'the problem {entry} needs a file, as in H = "stiffness.mtx".')
    for key in ("H", "c", "b", "x0"):
        if isinstance(options.get(key), str):
            options[key] = folder / Path(options[key]).expanduser()
    return load(options.pop("H"), **options)
