"""Tests of a user's functions and of the minimum found with them, before gaps rest on it."""

import itertools

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems._local_minimum import SETTLED, Box, Exact, NotFoundError, free

_AGREE = 0.02  # the share by which two slopes may differ


@np.errstate(all="ignore")
def mismatch(exact: Exact, x: Array, bounds: Box | None) -> str:
    """Why the gradient at x is not that of the values. Empty unless differences prove that.

    They prove it if the forward and the backward difference agree at two spacings, which they do
    not at a kink, and if at no spacing they agree with the gradient.
    """
    (value, g), size = exact(x), np.maximum(np.abs(x), 1e-3 * (np.abs(x).max() or 1e3))
    if bounds is not None:
        size = np.minimum(size, np.minimum(x - bounds[0], bounds[1] - x)) * free(x, bounds)
    for signs in np.where(g < 0, -1.0, 1.0), np.cos(np.arange(len(x))):
        line, found = signs * size, []
        stated, slack = g @ line, _AGREE * np.abs(g * line).sum()
        for spacing in 10.0 ** -np.arange(2, 13):
            ahead, behind = (_value(exact, x + t * line) - value for t in (spacing, -spacing))
            low, high = sorted((ahead / spacing, -behind / spacing))
            if (low or high) and max(high - stated, stated - low) < slack:
                break
            found.append((low, high))
        else:
            for (low, high), (next_low, next_high) in itertools.pairwise(found):
                low, high = min(low, next_low), max(high, next_high)
                if high - low < _AGREE * abs(low) and not low - slack <= stated <= high + slack:
                    return (
                        f"gradient(x0) gives f a slope of {stated:.4g} along a line on which "
                        f"value(x) has the slope {low:.4g}. Check the sign, the factor and the "
                        "terms of the gradient."
                    )
    return ""


def _value(exact: Exact, x: Array) -> float:
    try:
        return exact(x)[0]
    except (ArithmeticError, ValueError):  # outside the domain of f
        return np.nan


@np.errstate(all="ignore")
def require_no_way_down(exact: Exact, start: Array, x: Array, bounds: Box | None) -> None:
    """Follow the gradient at x for as long as it points downhill. f must hardly fall."""
    first, (value, g), fall = exact(start)[0], exact(x), 0.0
    line = -g / np.abs(g).max() * (max(np.abs(x).max(), np.abs(start).max()) or 1.0)
    for length in 10.0 ** np.arange(-8, 1) if g.any() else ():
        trial = x + length * line if bounds is None else (x + length * line).clip(*bounds)
        if not _value(exact, trial) <= value or not exact(trial)[1] @ (trial - x) < 0:
            break
        fall = value - exact(trial)[0]
    if fall > SETTLED * (first - value) + 1e-13 * abs(value):
        raise NotFoundError(
            f"An exact method found no minimum: it took f from {first:g} to {value:g}, where the "
            f"gradient has the norm {np.linalg.norm(g):g} and leads further down. Check that f is "
            "bounded below, or give minimum=."
        )
