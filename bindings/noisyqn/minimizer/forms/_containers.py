"""The containers that x0 may be made of: how to take each apart, and how to make it again.

No library is imported here. If x0 comes from one, it is loaded already.
"""

import collections
import copy
import dataclasses
import functools
import numbers
import sys
from collections.abc import Callable, Iterator, Mapping, ValuesView
from typing import Any

import numpy as np

from noisyqn.minimizer.forms import _jax, _labels

Make = Callable[[dict[Any, Any]], Any]  # a partial of a function below, so that it pickles


def opened(value: Any) -> tuple[str, dict[Any, Any], Make | None] | None:
    """The kind of a container, its variables by key, and its maker. None for anything else."""
    partial = functools.partial
    if isinstance(value, Mapping) or _is_torch(value, "ParameterDict"):
        own = dict if isinstance(value, collections.defaultdict) else type(value)
        return "dict", dict(value.items()), partial(_mapping, own, list(value))
    if _is_named_tuple(value):
        return "named tuple", _fields(value), partial(_named, type(value))
    if _is_torch(value, "ParameterList"):
        return "list", dict(enumerate(value)), partial(_listed, type(value))
    if isinstance(value, list | tuple):
        kind = "list" if isinstance(value, list) else "tuple"
        return None if value and _is_a_table(value) else (kind, dict(enumerate(value)), None)
    if _jax.is_key(value):
        return "None", {}, partial(_constant, value)
    if (tree := _flattened(value)) is not None:
        leaves, structure = tree
        # Equinox differentiates arrays alone: a Python float there is a setting, such as a rate.
        floats = () if "equinox" in packages(value) else float
        free = {k: v for k, v in leaves.items() if isinstance(v, floats) or _holds_floats(v)}
        return "object", free, partial(_unflattened, structure, leaves | dict.fromkeys(free))
    if _is_dataclass(value):
        parts = _fields(value)
        return "object", parts, partial(_filled, _filled(value, dict.fromkeys(parts)))
    return None


def gathered(value: Any) -> Any:
    """An iterator, such as `model.parameters()`, as a list, or as a dict if it yields names too."""
    if not isinstance(value, Iterator | ValuesView):
        return value
    parts = list(value)
    named = all(type(part) is tuple and len(part) == 2 and type(part[0]) is str for part in parts)
    return dict(parts) if parts and named else parts


def by_name(value: Any) -> Mapping[Any, Any] | None:
    """The parts of a gradient or a bound, if they have names."""
    if isinstance(value, Mapping):
        return value
    if _labels.is_pandas(value) or _is_torch(value, "ParameterDict"):
        named = dict(value.items())
        return named if len(named) == len(value.keys()) else None
    if _is_named_tuple(value):
        return _fields(value)
    if (tree := _flattened(value)) is not None:
        return tree[0]
    return _fields(value) if _is_dataclass(value) else None


def in_order(value: Any) -> list[Any] | None:
    """The parts of a gradient or a bound, if they are in a sequence."""
    listed = isinstance(value, list | tuple | Iterator | ValuesView)
    if listed or getattr(value, "ndim", 0) > 0 or _is_torch(value, "ParameterList"):
        return list(value.to_numpy() if _labels.is_pandas(value) else value)
    return None


def packages(value: Any) -> set[str]:
    """The packages that the value's class and its bases come from."""
    return {kind.__module__.partition(".")[0] for kind in type(value).__mro__}


def is_torch_model(value: Any) -> bool:
    return _is_torch(value, "Module")


def _is_torch(value: Any, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("torch.nn"), kind, ()))


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _is_dataclass(value: Any) -> bool:
    return dataclasses.is_dataclass(value) and not isinstance(value, type)


def _is_a_table(value: Any) -> bool:
    """Whether this is a list of numbers, or equal lists of them, and so stands for one array."""
    if not isinstance(value, list | tuple) or _is_named_tuple(value) or not value:
        return False
    if all(isinstance(part, numbers.Number | str | np.generic) for part in value):
        return True
    return all(map(_is_a_table, value)) and len({np.shape(part) for part in value}) == 1


def _holds_floats(value: Any) -> bool:
    dtype = str(getattr(value, "dtype", ""))
    return "float" in dtype or "complex" in dtype  # a complex array is refused later, by name


def _fields(value: Any) -> dict[str, Any]:
    if isinstance(value, tuple):
        return dict(zip(value._fields, value, strict=True))  # type: ignore[attr-defined]
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def _flattened(value: Any) -> tuple[dict[str, Any], Any] | None:
    """The leaves by path, and the structure, of an object whose class is registered with JAX."""
    trees = sys.modules.get("jax.tree_util")
    if trees is None or value is None or isinstance(value, list | tuple):
        return None
    leaves, structure = trees.tree_flatten_with_path(value, is_leaf=lambda part: part is None)
    if leaves and not leaves[0][0]:
        return None
    return {trees.keystr(path).removeprefix("."): leaf for path, leaf in leaves}, structure


def _constant(value: Any, _: dict[Any, Any]) -> Any:
    return value


def _mapping(kind: type, keys: list[Any], parts: dict[Any, Any]) -> Any:
    pairs = [(key, parts[key]) for key in keys]
    return kind(dict(pairs) if issubclass(kind, Mapping) else pairs)  # torch would sort a dict


def _named(kind: type, parts: dict[Any, Any]) -> Any:
    return kind(*parts.values())


def _listed(kind: type, parts: dict[Any, Any]) -> Any:
    return kind(list(parts.values()))


def _unflattened(structure: Any, leaves: dict[str, Any], parts: dict[Any, Any]) -> Any:
    return structure.unflatten((leaves | parts).values())


def _filled(original: Any, parts: dict[Any, Any]) -> Any:
    made = copy.copy(original)
    for name, part in parts.items():
        object.__setattr__(made, name, part)  # it may be frozen
    return made
