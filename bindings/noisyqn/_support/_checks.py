"""Checks at the public edge. Every message names the argument, its value and the remedy."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_COUNT = 2**32 - 1  # steps and samples are 32-bit fields of the random counter


def integer(name: str, value: Any, *, low: int, high: int | None = None, hint: str = "") -> int:
    """Return `value` as an int in [low, high]. A whole float such as 1e4 is accepted."""
    if type(value) is int and low <= value and (high is None or value <= high):
        return value
    valid = f"of at least {low}" if high is None else f"from {low} to {high}"
    message = f"{name} must be a whole number {valid}, got {value!r}.{hint}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number: Any = value
    whole = isinstance(value, numbers.Integral) or float(number).is_integer()
    if not whole or number < low or (high is not None and number > high):
        raise ValueError(message)
    return int(number)


def seed(value: Any) -> int:
    return integer("seed", value, low=0, high=2**64 - 1)


def samples(value: Any) -> int:
    return integer("samples", value, low=1, high=MAX_COUNT)


def real(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    exclude_low: bool = False,
) -> float:
    """Return `value` as a finite float in [low, high), or (low, high) with `exclude_low`."""
    bracket = "(" if exclude_low or low == -math.inf else "["
    message = f"{name} must be a finite number in {bracket}{low:g}, {high:g}), got {value!r}."
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    if not (math.isfinite(number) and low <= number < high) or (exclude_low and number == low):
        raise ValueError(message)
    return number


def real_array(name: str, value: Any, *, copy: bool = True) -> Array:
    """Return `value` as a C-ordered float64 array, a new one if `copy`. It may hold NaN."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first, with .filled(value).")
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuf" or (array.dtype.kind == "O" and value is not None):
            return np.array(array, dtype=np.float64, order="C", copy=copy or None)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex; pass real values ({name}.real, if that is meant).")
    raise TypeError(f"{name} must be an array of real numbers, got {value!r:.60}.")


def finite_array(name: str, value: Any, *, copy: bool = True) -> Array:
    """Like `real_array`, and refuse NaN and infinity."""
    array = real_array(name, value, copy=copy)
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise not_finite(name, index, array[index])
    return array


def not_finite(name: str, index: tuple[Any, ...], value: float) -> ValueError:
    """The error for one NaN or infinite entry."""
    place = f"[{', '.join(str(i) for i in index)}]" if index else ""
    return ValueError(f"{name}{place} is {value}; every entry of {name} must be finite.")


def flat(name: str, array: Array, n: int | None = None) -> Array:
    """Return a row, a column or a scalar as a non-empty vector, of length `n` if given."""
    if sum(size != 1 for size in array.shape) > 1 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty vector, got shape {array.shape}.")
    if n is not None and array.size != n:
        raise ValueError(
            f"{name} has length {array.size}, but the problem has n = {n}; pass {n} values."
        )
    return array.reshape(-1)


def vector(name: str, value: Any, n: int | None = None) -> Array:
    """Return a finite float64 copy of `value` as a vector."""
    return flat(name, finite_array(name, value), n)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written through."""
    view = array.view()
    view.flags.writeable = False
    return view


def optional_function(name: str, value: Any) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function or None, got {value!r:.60}.")
