"""What a method's label says: its family, its options, and how it was chosen."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from noisyqn._support._names import HINDSIGHT

TUNED = " (tuned)"  # after the name of a family whose member was chosen on other seeds


class Parts(NamedTuple):
    family: str
    options: tuple[str, ...]  # each as key=value
    choice: str  # TUNED, HINDSIGHT or nothing

    @property
    def rate(self) -> str | None:
        return next((o.removeprefix("rate=") for o in self.options if o.startswith("rate=")), None)

    @property
    def others(self) -> tuple[str, ...]:
        return tuple(option for option in self.options if not option.startswith("rate="))


def parts(label: object) -> Parts:
    """Unlike `_names.parse`, it takes any text, since users name their own methods."""
    text = str(label)
    choice = next((end for end in (TUNED, HINDSIGHT) if text.endswith(end)), "")
    family, _, options = text.removesuffix(choice).partition(":")
    return Parts(family, tuple(filter(None, options.split(","))), choice)


def without_line_search(label: str) -> str:
    """The name that a user gave to a rule. Its label also says which line search it sets."""
    return re.sub(r":line_search=\w+$", "", label)


def swept_families(methods: Iterable[str]) -> list[str]:
    """The names that occur with more than one rate."""
    rates: dict[str, set[str | None]] = defaultdict(set)
    for found in map(parts, methods):
        rates[found.family].add(found.rate)
    return [name for name, found in rates.items() if len(found) > 1]
