"""What a user's direction rule sees, and what it may declare."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from numpy.typing import ArrayLike

from noisyqn._support import _names
from noisyqn._support._checks import Array
from qncore.simulation.search import Search

LINE_SEARCHES = {search.name.lower(): search for search in Search}


@dataclass(frozen=True)
class Observation:
    """What a direction rule sees. The previous step's fields are None at step 0."""

    step: int
    g: Array  # the mean of the noisy gradients
    g_previous: Array | None
    p_previous: Array | None
    alpha_previous: float | None
    _draw: Callable[[], Array] = dataclasses.field(repr=False)
    x: Array | None = None  # where g was sampled; a run always gives it

    @functools.cached_property
    def samples(self) -> Array:
        """The single noisy gradients, shape (samples, n). Drawn if asked for, within the step."""
        return self._draw()


class DirectionRule(Protocol):
    """A user's method. Each run works on its own deep copy, so a rule may keep state.

    It may have these attributes.

    name : labels it in results.
    line_search : "exact" (the default), "secant", or "none" to step by p itself.
    recorded : a tuple of the names of attributes, each a number, that results should keep.
    rotation_invariant : True if rotating the problem rotates its directions, also under noise.
        `verify` then checks that, and a study with `reduced=True` relies on it.
    """

    def direction(self, seen: Observation, /) -> ArrayLike: ...


def checked_line_search(value: Any) -> str:
    """None is what the text "line_search=none" parses to."""
    name = "none" if value is None else value
    _names.require_known("line_search", name, LINE_SEARCHES)
    return name


def line_search_of(rule: DirectionRule) -> str:
    declared = getattr(rule, "line_search", "exact")
    if declared is None or isinstance(declared, str):
        return checked_line_search(declared)
    # A rule may have something else of that name, for its own use.
    warnings.warn(
        f"The line_search of {_names.of_object(rule)} is not one of {', '.join(LINE_SEARCHES)}, so "
        "the exact search is used. To choose the step yourself, return it as the direction, and "
        'set line_search = "none".',
        stacklevel=2,
    )
    return "exact"


def declared_names(owner: object) -> tuple[str, ...]:
    """Those in its `recorded`. Anything but names is its own business, such as a log."""
    declared = getattr(owner, "recorded", ())
    names = (declared,) if isinstance(declared, str) else declared
    if not (isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)):
        return ()
    return tuple(dict.fromkeys(names))


def recorded_of(rule: DirectionRule) -> tuple[str, ...]:
    for name in (names := declared_names(rule)):
        if not hasattr(rule, name):
            raise ValueError(
                f"{_names.of_object(rule)} records {name!r}, but has no such attribute; give it a "
                f"first value, as in {name} = 0.{_names.hint(name, dir(rule))}"
            )
    return names
