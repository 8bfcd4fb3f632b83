"""CUTEst's scalable unconstrained problems, written from their formulas.

CUTEst is by Gould, Orban and Toint; see the NOTICE in problems/data.
"""

import re
from functools import lru_cache, partial
from typing import Any

import numpy as np

from noisyqn._support import _memory, _names
from noisyqn._support._checks import Array
from noisyqn.problems._classic._family import Function
from noisyqn.problems._classic._table import FAMILIES
from noisyqn.problems._compiled import built_in
from noisyqn.problems._nonlinear_backend import Objective
from noisyqn.problems._problem import Problem
from qncore.base.jit import jit, reduction
from qncore.base.vectors import fill

__all__ = ["CLASSIC", "classic"]

_USUAL = 100
_BYTES_PER_VARIABLE = 8 * 16  # the start, the gradient and the constants, while they are made


def _usual_size(family: str) -> int:
    return min(FAMILIES[family].sizes.nearest(_USUAL), key=lambda n: abs(n - _USUAL))


CLASSIC = tuple(f"{family}_n{_usual_size(family)}" for family in FAMILIES)


def classic(name: str) -> Problem:
    """One of CUTEst's scalable unconstrained problems. "NAME_n1000" asks for a size.

    `CLASSIC` names every family at its default size, which is 100 or the nearest that works.

    >>> classic("ARWHEAD_n1000"), classic("dixmaanb")
    (Problem('classic:ARWHEAD_n1000', n=1000), Problem('classic:DIXMAANB_n99', n=99))
    """
    family, n = _parsed(name)
    name = f"{family}_n{n}"
    _memory.require_memory(_BYTES_PER_VARIABLE * n, name, "choose a smaller n")
    return _problem(family, n).renamed(f"classic:{name}", partial(classic, name))


def _parsed(name: str) -> tuple[str, int]:
    if not isinstance(name, str):
        raise TypeError(f"name must be text such as 'ARWHEAD_n1000', got {name!r:.60}.")
    family, size = re.split(r"(?=[_:,\s])|$", name.strip().upper(), maxsplit=1)
    _names.require_known("classic problem", family, FAMILIES)
    if not size:
        return family, _usual_size(family)
    if not re.fullmatch(r"_N[0-9]{1,30}", size):
        raise ValueError(f"Cannot read the size in {name!r:.60}; write it as in {family}_n100.")
    n, sizes = int(size[2:]), FAMILIES[family].sizes
    if (nearest := sizes.nearest(n)) != [n]:
        choices = " or ".join(f"{family}_n{size}" for size in nearest)
        raise ValueError(f"{family} does not exist at n = {n}: n must be {sizes}. Use {choices}.")
    return family, n


@lru_cache(len(FAMILIES))
def _problem(family: str, n: int) -> Problem:
    """It is kept, with the minimum that has been found for it."""
    function, c, x0, minimum = FAMILIES[family].at(n)
    compiled = built_in(_parts, function, data=np.array(c, float))
    problem = Problem(compiled.value, compiled.gradient, x0)
    problem.backend = Objective(
        compiled.value, compiled.gradient, problem.backend.x0, minimum=minimum, built_in=compiled
    )
    return problem


def _parts(function: Function) -> tuple[Any, None]:
    kernel = reduction(function)

    @jit
    def exact(_: int, x: Array, g: Array, c: Array) -> float:
        fill(g, 0.0)
        return kernel(x, g, c)

    return exact, None
