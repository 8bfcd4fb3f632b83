"""Bounds in each of their spellings, and the variables' sizes and penalties, as flat vectors."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.forms import _containers, _form, _labels
from noisyqn.minimizer.forms._form import Branch, Form, Leaf
from noisyqn.minimizer.forms._warn import warn

_SPELLINGS = (
    "Pass one (low, high) for each of the {n} variables, a scipy.optimize.Bounds, or a pair "
    "(lower, upper) of numbers or of values shaped like x0. None means no bound."
)


def parse(bounds: Any, form: Form) -> tuple[Array, Array]:
    if bounds is None:
        return np.array([-math.inf]), np.array([math.inf])
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        lower, upper = _from_sides((bounds.lb, bounds.ub), form)
    elif (sides := _labelled_pairs(bounds)) is not None:
        lower, upper = _from_sides(sides, form)
    else:
        lower, upper = _from_sequence(bounds, form)
    wrong = ~(lower <= upper) | (lower == math.inf) | (upper == -math.inf)
    if wrong.any():
        i = int(wrong.argmax())
        raise ValueError(
            f"bounds leave variable {i} no value: its lower bound is {lower[i]:g} and its upper "
            f"{upper[i]:g}. Give lower ≤ upper, with None for no bound."
        )
    inner = _representable(lower, form, 1), _representable(upper, form, -1)
    crossed = inner[0] > inner[1]  # a fixed value that x's type cannot hold
    return np.where(crossed, lower, inner[0]), np.where(crossed, upper, inner[1])


def scale(x_scale: Any, form: Form) -> Array | None:
    """The typical size of each variable. It is 1 for a part that is None."""
    if x_scale is None:
        return None
    remedy = "Give the typical size of each variable: a number, or values in the form of x0."
    if isinstance(x_scale, str):
        raise TypeError(f"x_scale cannot be {x_scale!r:.60}. {remedy}")
    sizes = _side("x_scale", x_scale, form, 1.0)
    if (wrong := ~((sizes > 0) & (sizes < math.inf))).any():
        i = int(wrong.argmax())
        raise ValueError(
            f"x_scale is {sizes[i]:g} for variable {i}, but must be positive and finite. {remedy}"
        )
    return sizes


def penalty(l1: Any, form: Form) -> Array | None:
    """The weight of each variable's magnitude, or None if all are 0, as in a part that is None."""
    if l1 is None:
        return None
    remedy = "Give the weight of |x|: a number, or values in the form of x0."
    if isinstance(l1, str | bool):
        raise TypeError(f"l1 cannot be {l1!r:.60}. {remedy}")
    weights = _side("l1", l1, form, 0.0)
    if (wrong := ~((weights >= 0) & (weights < math.inf))).any():
        i = int(wrong.argmax())
        raise ValueError(
            f"l1 is {weights[i]:g} for variable {i}, but must be finite and at least 0. {remedy}"
        )
    return weights if weights.any() else None


def _labelled_pairs(bounds: Any) -> tuple[Any, Any] | None:
    """The two sides of a table with the columns (low, high), or of a Series of such pairs."""
    if _labels.is_pandas(bounds, "DataFrame") and bounds.shape[1] == 2:
        return bounds.iloc[:, 0], bounds.iloc[:, 1]
    if _labels.is_pandas(bounds, "Series") and all(np.shape(pair) == (2,) for pair in bounds):
        return bounds.map(lambda pair: pair[0]), bounds.map(lambda pair: pair[1])
    return None


def _from_sequence(bounds: Any, form: Form) -> tuple[Array, Array]:
    readings, problems = [], []
    for reading in (_from_pairs, _from_sides):
        try:
            readings.append(reading(bounds, form))
        except (TypeError, ValueError) as error:
            problems.append(str(error))
    if not readings:
        detail = problems[1] + " " if problems[1].startswith("bounds[") else ""
        raise ValueError(
            f"Cannot read bounds={bounds!r:.60}. {detail}{_SPELLINGS.format(n=form.size)}"
        )
    if len(readings) == 1 or np.array_equal(readings[0], readings[1]):
        return readings[0]
    # With two variables both spellings fit. Inner tuples, and lists in a list, are SciPy's.
    inner = type(bounds[0])
    if isinstance(bounds, np.ndarray) or inner is tuple or inner is type(bounds) is list:
        lower, upper = readings[1]
        as_in_scipy = type(bounds) is list and inner is tuple
        if not as_in_scipy and (lower <= upper).all() and (lower < upper).any():
            warn(
                f"bounds={bounds!r:.80} is read as one (low, high) for each of the two variables, "
                "though it could be (lower, upper). To be clear, pass a list of tuples "
                "[(low, high), (low, high)], or scipy.optimize.Bounds(lower, upper)."
            )
        return readings[0]
    if (isinstance(bounds, tuple) and inner is not list) or _has_the_labels(bounds[0], form):
        return readings[1]
    roomy = [reading for reading in readings if (reading[0] < reading[1]).all()]
    if len(roomy) != 1:
        raise ValueError(
            f"bounds={bounds!r:.80} could be (lower, upper) or one pair for each variable; pass "
            "scipy.optimize.Bounds(lower, upper)."
        )
    return roomy[0]


def _has_the_labels(side: Any, form: Form) -> bool:
    names = form.keys if isinstance(form, Branch) else next(iter(form.labels), ())
    labelled = _labels.is_pandas(side) and not _labels.are_row_numbers(side.index)
    return labelled and _labels.positions(names, side.index) is not None


def _from_pairs(bounds: Any, form: Form) -> tuple[Array, Array]:
    pairs = [(_number(low, -math.inf), _number(high, math.inf)) for low, high in bounds]
    lower, upper = np.broadcast_to(pairs, (form.size, 2)).T
    return lower.copy(), upper.copy()


def _number(value: Any, missing: float) -> float:
    return missing if value is None else float(_form.numbers_of("bounds", value).item())


def _from_sides(bounds: Any, form: Form) -> tuple[Array, Array]:
    if isinstance(bounds, Mapping | str):
        raise TypeError("not a pair")
    lower, upper = bounds
    return _side("bounds[0]", lower, form, -math.inf), _side("bounds[1]", upper, form, math.inf)


def _side(name: str, value: Any, form: Form, missing: float) -> Array:
    """A number, or None, stands for all that is below it in the form."""
    if value is None:
        return np.full(form.size, missing)
    if _labels.is_pandas(value) and math.isinf(missing):
        value = value.astype(float).fillna(missing)  # pandas has made NaN of None
    value = _containers.gathered(value)
    if isinstance(form, Branch) and _is_in_parts(value, form):
        parts = zip(form.keys, form.parts(name, value), form.children, strict=True)
        sides = [_side(f"{name}[{key!r}]", part, child, missing) for key, part, child in parts]
        return np.concatenate([np.empty(0), *sides])
    if isinstance(value, list | tuple):
        value = [missing if part is None else part for part in value]
    elif isinstance(value, dict):
        value = {key: missing if part is None else part for key, part in value.items()}
    if isinstance(form, Leaf) and len(form.labels) == 2 and _labels.is_pandas(value, "Series"):
        form_of_value = Leaf(form.shape[1:], labels=form.labels[1:])  # one for each column
    else:
        form_of_value = form if isinstance(form, Leaf) else Leaf((form.size,))
    array = form_of_value.numbers(name, value)
    if array.size == form.size and (isinstance(form, Branch) or 1 in (array.ndim, len(form.shape))):
        return array.flatten()
    shape = (form.size,) if isinstance(form, Branch) else form.shape
    try:
        return np.broadcast_to(array, shape).flatten()
    except ValueError:
        raise ValueError(f"{name} has shape {array.shape}, which does not fit {shape}.") from None


def _is_in_parts(value: Any, form: Branch) -> bool:
    """Whether `value` has a part for each child, and not a number for each variable."""
    if _labels.is_pandas(value):
        alike = _labels.positions(form.keys, value.keys()) is not None
        return form.kind not in ("list", "tuple") and (
            alike or not _labels.are_row_numbers(value.keys())
        )
    if isinstance(value, list | tuple) and _form.is_vector(form) and len(value) != len(form.keys):
        return False
    return isinstance(value, list | tuple) or _containers.opened(value) is not None


def _representable(bound: Array, form: Form, inward: int) -> Array:
    """The bound, moved inward until rounding to the type of x leaves it inside."""
    result = _form.rounded(form, bound)
    gap = np.zeros_like(bound)
    while (outside := result < bound if inward > 0 else result > bound).any():
        gap[outside] = 2 * gap[outside] + np.abs(result[outside] - bound[outside])
        result = _form.rounded(form, bound + inward * np.minimum(gap, 1e300))
    return result
