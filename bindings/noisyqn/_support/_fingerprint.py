"""The fingerprint of a user's function or object, by which a store notices that it has changed.

It covers the code and the values that can be reached from it, short of installed libraries other
than its own. Code counts by its syntax, not its comments. Stores keep it, so its recipe is fixed.
"""

import ast
import contextlib
import enum
import functools
import hashlib
import inspect
import numbers
import sys
import textwrap
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from noisyqn._support import _names
from noisyqn._support._user_file import LIBRARIES

_DEPTH = 12
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}


def of(thing: Any) -> str:
    """Whatever the code itself writes to is a log or a cache, not a setting, and is left out."""
    inner = getattr(thing, "func", thing) if isinstance(thing, functools.partial) else thing
    package = _package(inner)
    list((first := _Walk(package, set())).parts(thing))
    parts = list(_Walk(package, first.written).parts(thing))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


class _Walk:
    def __init__(self, package: str, ignored: set[str]) -> None:
        self._package, self._ignored, self._seen = package, ignored, dict[int, Any]()
        self.written: set[str] = set()

    def _is_users(self, thing: Any) -> bool:
        """Of a function, class or module. That of FILE.py:NAME is not among Python's modules."""
        module = sys.modules.get(name := _package(thing))
        if name in ("noisyqn", "qncore"):
            return False
        file = getattr(module, "__file__", None) or sys.prefix
        return name in (self._package, "__main__") or not module or not file.startswith(LIBRARIES)

    def parts(self, thing: Any, depth: int = _DEPTH) -> Iterator[str]:
        if thing is None or isinstance(thing, numbers.Number | str | bytes | enum.Enum | np.bool_):
            yield str(thing)
        elif isinstance(thing, np.ndarray) and thing.dtype.kind in "biuf":
            with np.errstate(all="ignore"):  # to the digits on which machines agree
                yield f"{thing.shape} {_names.digest(thing.astype(np.float32))}"
        elif isinstance(thing, BaseException):  # it is kept to be raised or shown, and sets nothing
            return
        elif isinstance(thing, set | frozenset):
            yield from sorted(repr(list(self.parts(item, depth - 1))) for item in thing)
        elif depth > 0 and (isinstance(thing, tuple) or id(thing) not in self._seen):
            self._seen[id(thing)] = thing  # held, so that no other object gets its id
            for inner in self._inside(thing):
                yield from self.parts(inner, depth - 1)
            yield ")"

    def _inside(self, thing: Any) -> list[Any]:
        if isinstance(thing, list | tuple):
            return list(thing)
        if isinstance(thing, dict):
            return list(thing.items())
        if isinstance(thing, FunctionType) and self._is_users(thing):
            return self._of_function(thing)
        if isinstance(thing, type) and self._is_users(thing):
            members = [pair for pair in vars(thing).items() if _is_authored(*pair)]
            return [*thing.__bases__, *self._kept(members)]
        if isinstance(thing, functools.partial):
            return [thing.func, thing.args, thing.keywords]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, property | functools.cached_property):
            return [getattr(thing, name, None) for name in ("fget", "fset", "func")]
        if isinstance(thing, ModuleType | type):
            return [thing.__name__]
        if (wrapped := getattr(thing, "__wrapped__", None)) is not None:  # as by numba.njit
            return [wrapped]
        if inspect.isroutine(thing) or isinstance(thing, np.ufunc):
            return [_names.of_object(thing)]
        return [type(thing), *self._attributes(thing)]

    def _attributes(self, thing: Any) -> list[Any]:
        """A run works on a copy, so the numbers that it changes are settings all the same."""
        if not self._is_users(type(thing)):  # its private state can change with a new release
            found = getattr(thing, "__dict__", {}).items()
            return [pair for pair in found if pair[0][0] != "_" and _is_plain(pair[1])]
        slots = [name for name, _ in inspect.getmembers(type(thing), inspect.ismemberdescriptor)]
        pairs = [*getattr(thing, "__dict__", {}).items()]
        pairs += [(name, getattr(thing, name, None)) for name in slots]
        return [pair for pair in pairs if _is_plain(pair[1]) or pair[0] not in self._ignored]

    def _of_function(self, function: FunctionType) -> list[Any]:
        code, held = function.__code__, []
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # a variable that was never assigned
                held.append((name, cell.cell_contents))
        names, scopes = _names_in(code), [function.__globals__]
        for scope in scopes:
            found = [(name, scope[name]) for name in names if name in scope]
            held += found
            modules = (vars(v) for _, v in found if type(v) is ModuleType and self._is_users(v))
            scopes += [new for new in modules if not any(new is old for old in scopes)]
        defaults = function.__defaults__, function.__kwdefaults__
        text, written = _text(code, code.co_filename)
        self.written |= written
        return [text, *defaults, vars(function), *self._kept(held)]

    def _kept(self, pairs: list[tuple[str, Any]]) -> list[Any]:
        return [pair for pair in pairs if pair[0] not in self._ignored]


@functools.lru_cache(1024)
def _text(code: CodeType, _file: str) -> tuple[str, set[str]]:
    """Its syntax, and the names that it writes to."""
    try:
        source = inspect.getsource(code)
    except OSError:  # typed at a prompt
        return _bytecode(code), set()
    try:
        tree = ast.parse(textwrap.dedent(source))
    except SyntaxError:  # a lambda in the middle of a statement
        return source, set()
    return ast.unparse(tree), {name for node in ast.walk(tree) for name in _written(node)}


def _written(node: ast.AST) -> list[str]:
    """The names of the variables and attributes that this node changes outside its function."""
    match node:
        case ast.Global(names=names) | ast.Nonlocal(names=names):
            return names
        case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
            return []
        case ast.Attribute(attr=name, ctx=ast.Store()):
            return [name]
        case ast.Subscript(value=target, ctx=ast.Store()) | ast.keyword(arg="out", value=target):
            pass
        case ast.Attribute(value=target, attr=method) if method in _MUTATORS:
            pass
        case _:
            return []
    return [getattr(target, "id", None) or getattr(target, "attr", "")]


def _names_in(code: CodeType) -> list[str]:
    inner = (name for part in code.co_consts if type(part) is CodeType for name in _names_in(part))
    return sorted({*code.co_names, *inner})


def _bytecode(code: CodeType) -> str:
    constants = [
        _bytecode(c) if type(c) is CodeType else sorted(map(repr, c)) if type(c) is frozenset else c
        for c in code.co_consts
    ]
    return repr((code.co_code, code.co_names, constants))


def _is_plain(value: Any) -> bool:
    return isinstance(value, numbers.Number | str | tuple | np.ndarray)


def _package(thing: Any) -> str:
    name = thing.__name__ if type(thing) is ModuleType else getattr(thing, "__module__", None)
    return str(name).partition(".")[0]


def _is_authored(name: str, member: Any) -> bool:
    """Python adds members of its own to a class, and not the same ones in each version."""
    if not name.startswith(("__", "_abc_")):
        return True
    return isinstance(member, FunctionType) and member.__code__.co_filename != "<string>"
