"""A rule of `minimize`, with the way to switch it off and the case that it exists for."""

from collections.abc import Callable
from typing import NamedTuple

from noisyqn.minimizer.method._tuning import trying


class Rule(NamedTuple):
    """`case` gives a loss from fixed seeds. It is under `most` with the rule, and above without."""

    name: str
    sentence: str  # what it does, for the manual
    off: dict[str, float]  # the numbers of the tuning record that switch it off
    case: Callable[[], float]  # the first line of its docstring names the loss, for the manual
    most: float

    def without(self) -> float:
        with trying(**self.off):
            return self.case()
