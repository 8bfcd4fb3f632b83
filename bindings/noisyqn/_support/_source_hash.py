"""The fingerprint that releases up to 0.3.0 took of a user's code, to recognise their stores."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import numbers
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from noisyqn._support import _names

_DEPTH = 4


def of(thing: Any, *, deep: bool = False) -> str:
    """By its source and by the plain values that it holds. Stores keep it, so its recipe is fixed.

    Lists and other objects are left out: they are more often a log or a cache than a setting.
    `deep` adds the functions and tuples that it holds, and the containers among its attributes.
    """
    return _hash(thing, _DEPTH if deep else 0)


def _hash(thing: Any, depth: int) -> str:
    parts = []
    with contextlib.suppress(OSError, TypeError):  # typed at a prompt, or compiled
        parts.append(inspect.getsource(thing if inspect.isroutine(thing) else type(thing)))
    held = []
    for cell in getattr(thing, "__closure__", None) or ():
        with contextlib.suppress(ValueError):  # a variable that was never assigned
            held.append(cell.cell_contents)
    held += [
        *(getattr(thing, "__defaults__", None) or ()),
        *getattr(thing, "__dict__", {}).values(),
    ]
    if isinstance(thing, functools.partial):
        held += [_hash(thing.func, depth), *thing.args, *thing.keywords.values()]
    if depth:
        parts += _code_of_methods(type(thing)) if not parts else []
        settings = getattr(getattr(thing, "__self__", thing), "__dict__", {}).values()
        held += _unpacked(
            [*settings, *(value for value in held if isinstance(value, tuple))], depth
        )
    for value in held:
        if isinstance(value, numbers.Number | str):
            parts.append(str(value))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            parts.append(_names.digest(value))
        elif depth and (inspect.isfunction(value) or isinstance(value, functools.partial)):
            parts.append(_hash(value, depth - 1))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def _unpacked(values: Iterable[Any], depth: int) -> Iterator[Any]:
    for value in values:
        inner = getattr(value, "__dict__", value) if dataclasses.is_dataclass(value) else value
        if depth and isinstance(inner, dict | list | tuple):
            yield from _unpacked(inner.items() if isinstance(inner, dict) else inner, depth - 1)
        else:
            yield value


def _code_of_methods(kind: type) -> list[str]:
    """Python finds no source for a class in a notebook or in FILE.py:NAME, but does for these."""
    return [_hash(member, 0) for member in vars(kind).values() if inspect.isfunction(member)]
