"""A problem from the text that names it, on the command line or in a study."""

import os
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.problems._cutest import cutest
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems._random import random_quadratic
from noisyqn.problems.files._load import load

ProblemLike = Quadratic | str | os.PathLike[str]

_FAMILIES = ("random", "cutest")


def resolve(problem: ProblemLike, folder: Path = Path(), **files: Any) -> Quadratic:
    """From "random:n=100", "cutest:WOODS", or a file in `folder`. `files` are passed to `load`."""
    if isinstance(problem, Quadratic):
        return problem
    if not isinstance(problem, str | os.PathLike):
        raise TypeError(
            "problem must be a Quadratic(H, c), a file, or a name such as 'random:n=100'; got "
            f"{problem!r:.60}."
        )
    if _is_file(problem, folder):
        return load(folder / Path(problem).expanduser(), **files)
    if given := [key for key, value in files.items() if value is not None]:
        raise ValueError(f"{problem} is not a file, so it takes no {given[0]}; leave that out.")
    family, _, rest = str(problem).partition(":")
    if family.strip().lower() == "cutest":
        return cutest(rest)
    _names.require_known("problem", family.strip().lower(), _FAMILIES)
    return _names.build("problem", str(problem), {"random": random_quadratic})


def _is_file(problem: str | os.PathLike[str], folder: Path) -> bool:
    if not isinstance(problem, str):
        return True
    family = problem.partition(":")[0].strip()
    if family.lower() in _FAMILIES:
        return False
    looks_like_a_path = any(mark in family for mark in "./\\") or len(family) == 1  # or a drive
    return looks_like_a_path or (folder / problem).exists()
