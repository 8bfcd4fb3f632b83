"""Study files, in TOML."""

import re
import tomllib
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.problems import _named, load
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems.files import _text
from noisyqn.study import _spec

_KEYS = ("problems", "methods", "noises", "seeds", "samples", "tol", "maxiter")
_PROBLEM_KEYS = ("H", "c", "x0", "name", "decimal")
_SLIPS = {
    "[“”‘’]": "use straight quotes",
    r'"[^"]*\\': "write paths with / or in single quotes",
    r"=\s*\d+,\d": "write decimals with a point",
}


def read(path: Path) -> _spec.Spec:
    try:
        table = _known(_parsed(_text.decode(_text.read_bytes(path))), _KEYS)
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
    for key in ("H", "c", "x0"):
        if isinstance(options.get(key), str):
            options[key] = folder / Path(options[key]).expanduser()
    return load(options.pop("H"), **options)
