"""An object from a user's Python file, named by text such as "my_rule.py:MyRule"."""

import contextlib
import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from noisyqn._support import _names

_FILE_AND_NAME = re.compile(r"(.*?\.py)(?::([^:]*)(:.*)?)?", re.IGNORECASE | re.DOTALL)
# How the files begin that are not the user's own.
LIBRARIES = (sys.prefix, sys.base_prefix, str(Path(__file__).parents[1]), "<frozen")


class Wanted(NamedTuple):
    """What a file is searched for."""

    noun: str  # as in "Name the rule"
    description: str  # as in "has no class or object with a method direction(seen)"
    accepts: Callable[[Any], bool]  # an object, or a class or function that makes one
    binds: Callable[[Any], bool] = lambda _: False  # a function that is itself the thing


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the last line of that code which it passed."""
    text = f"{type(error).__name__}: {error}"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(LIBRARIES):
            return f"{text} ({Path(frame.filename).name}, line {frame.lineno})"
    return text


def names_a_file(text: object) -> bool:
    """Whether this has the form FILE.py, FILE.py:NAME or FILE.py:NAME:key=value."""
    return isinstance(text, str) and _FILE_AND_NAME.fullmatch(text) is not None


@contextlib.contextmanager
def loaded(text: str, wanted: Wanted, folder: Path = Path()) -> Iterator[Any]:
    """The object that `text` names, or any other text as it is.

    A class or function is called with the options. The file is looked for in `folder`, and is run
    as an imported module is. Within the block it can import its neighbours.
    """
    if not (parts := _FILE_AND_NAME.fullmatch(text)):
        yield text
        return
    path, name = folder / Path(parts[1]).expanduser(), parts[2]
    _, options = _names.parse(parts[3] or "")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}; write FILE.py:NAME, or a built-in name.")
    neighbours = str(path.resolve().parent)
    sys.path.insert(0, neighbours)
    try:
        found = _defined(path, name, wanted)
        binds = wanted.binds(found)
        yield functools.partial(found, **options) if binds else _made(path, found, name, options)
    finally:
        sys.path.remove(neighbours)


def _defined(path: Path, name: str | None, wanted: Wanted) -> Any:
    try:
        defined = runpy.run_path(str(path))
    except (Exception, SystemExit) as error:  # an exit with code 0 must not pass for a success
        raise ValueError(f"Running {path} raised {describe(error)}") from error
    names = [key for key, value in defined.items() if wanted.accepts(value)]
    if not names:
        raise ValueError(f"{path} has no {wanted.description}; add one.")
    if not name:
        raise ValueError(f"Name the {wanted.noun}, as in {path}:{names[0]}.")
    _names.require_known(wanted.noun, name, names)
    return defined[name]


def _made(path: Path, found: Any, name: str, options: dict[str, Any]) -> Any:
    if not (inspect.isclass(found) or inspect.isfunction(found)):
        if options:
            raise ValueError(f"{name} is not a class, so it takes no options; leave them out.")
        return found
    try:
        return found(**options)
    except Exception as error:
        raise ValueError(
            f"Creating {name} raised {describe(error)}. Arguments go as in {path}:{name}:key=value."
        ) from error
