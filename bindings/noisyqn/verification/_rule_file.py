"""A user's direction rule, from text such as "my_rule.py:MyRule"."""

import contextlib
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.methods import _methods

_FILE_AND_NAME = re.compile(r"(.*?\.py)(?::([^:]*)(:.*)?)?", re.IGNORECASE | re.DOTALL)


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the last line of that code which it passed."""
    text = f"{type(error).__name__}: {error}"
    libraries = (sys.prefix, sys.base_prefix, str(Path(__file__).parents[1]), "<frozen")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(libraries):
            return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"
    return text


@contextlib.contextmanager
def loaded(text: str) -> Iterator[_methods.Method]:
    """A built-in method by its name, or the rule "file.py:Name" or "file.py:Class:key=value".

    The file is run as an imported module is, and within the block it can import its neighbours.
    """
    if not (parts := _FILE_AND_NAME.fullmatch(text)):
        yield _methods.resolve(text)
        return
    path, name = Path(parts[1]).expanduser(), parts[2]
    _, options = _names.parse(parts[3] or "")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}; write FILE.py:NAME, or a method's name.")
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)
    try:
        yield _rule(path, name, options)
    finally:
        sys.path.remove(folder)


def _rule(path: Path, name: str | None, options: dict[str, Any]) -> _methods.Method:
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:  # an exit with code 0 must not pass for a success
        raise ValueError(f"Running {path} raised {describe(error)}") from error
    rules = [
        key
        for key, value in defined.items()
        if callable(getattr(value, "direction", None)) and value is not _methods.DirectionRule
    ]
    if not rules:
        raise ValueError(f"{path} has no class or object with a method direction(seen); add one.")
    if not name:
        raise ValueError(f"Name the rule, as in {path}:{rules[0]}.")
    _names.require_known("rule", name, rules)
    rule, is_class = defined[name], inspect.isclass(defined[name])
    if not is_class:
        if options:
            raise ValueError(f"{name} is not a class, so it takes no options; leave them out.")
        return _methods.resolve(rule)
    try:
        return _methods.resolve(rule(**options))
    except Exception as error:
        raise ValueError(
            f"Creating {name} raised {describe(error)}. Arguments go as in {path}:{name}:key=value."
        ) from error
