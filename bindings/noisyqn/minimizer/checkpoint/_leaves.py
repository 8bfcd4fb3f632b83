"""The numbers and arrays inside an object, by their paths, and the compact form that files hold.

A number is an array without axes. An array of fixed size is stored without its trailing rows of
zeros, and a lower triangular `moment` as the vector of its rows' entries up to the diagonal.
"""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyqn.minimizer.checkpoint._file import Arrays

_ANY_LENGTH = "points", "again", "jitter", "direction"  # attributes that are replaced, not filled


def paths(owner: Any, skipped: tuple[str, ...], prefix: str = "") -> Iterator[str]:
    """The path of each number and array, but for private attributes and the `skipped` ones."""
    if isinstance(owner, np.void):
        names = owner.dtype.names or ()
    else:
        names = getattr(owner, "_fields", None) or tuple(vars(owner))
    for name in names:
        if name[0] == "_" or (prefix + name).endswith(skipped):
            continue
        part = _get(owner, name)
        if not isinstance(part, np.ndarray | np.number | np.bool_ | int | float):
            yield from paths(part, skipped, f"{prefix}{name}.")
        elif isinstance(part, np.ndarray) or not isinstance(owner, tuple):  # or it cannot change
            yield prefix + name


def read(root: Any, names: Mapping[str, str]) -> Arrays:
    """`names` gives the path of each array."""
    arrays = {}
    for name, path in names.items():
        owner, last = _find(root, path)
        array = np.asarray(np.nan if (leaf := _get(owner, last)) is None else leaf)
        arrays[name] = _compact(array, last) if _is_filled(owner, last) else array
    return arrays


def write(root: Any, names: Mapping[str, str], arrays: Arrays) -> None:
    """Kernels check no index, so an array that does not fit is refused."""
    for name, path in names.items():
        owner, last = _find(root, path)
        now, array = _get(owner, last), arrays[name]
        if _is_filled(owner, last):
            now[...] = padded(array, now.shape)
        elif array.ndim != np.ndim(now) or array.shape[1:][-1:] != np.shape(now)[1:][-1:]:
            raise ValueError(f"{name} has the shape {array.shape}")
        elif isinstance(owner, np.void):
            owner[last] = array
        elif not array.ndim or last in _ANY_LENGTH or array.shape == now.shape:
            setattr(owner, last, value(array))
        else:
            raise ValueError(f"{name} has the shape {array.shape}")


def value(array: NDArray[Any]) -> Any:
    """A NumPy float divides by zero where Python's would raise."""
    if array.ndim:
        return np.ascontiguousarray(array)
    return array[()] if array.dtype == np.float64 else array.item()


def padded(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    whole = np.zeros(shape, array.dtype)
    if array.ndim == 1 and len(shape) == 2:
        whole[np.tri(*shape, dtype=bool)] = array
    elif array.shape[1:] == shape[1:] and len(array) <= len(whole):
        whole[: len(array)] = array
    else:
        raise ValueError(f"an array has the shape {array.shape}, and not {shape}")
    return whole


def _compact(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.dtype.names:
        return array
    if name == "moment" and len(array) == array.shape[1] and not np.triu(array, 1).any():
        return array[np.tri(len(array), dtype=bool)]
    used = np.flatnonzero(array.any(axis=tuple(range(1, array.ndim))))
    return array[: used[-1] + 1 if len(used) else 0]


def _is_filled(owner: Any, name: str) -> bool:
    """Whether kernels may hold its address, or it is a table whose rows fill up."""
    leaf = _get(owner, name)
    if not isinstance(leaf, np.ndarray):
        return False
    return isinstance(owner, tuple) or name in ("rows", "pairs", "moment")


def _get(owner: Any, name: str) -> Any:
    return owner[name] if isinstance(owner, np.void) else getattr(owner, name)


def _find(root: Any, path: str) -> tuple[Any, str]:
    *parents, last = path.split(".")
    return functools.reduce(_get, parents, root), last
