"""A problem from the text that names it, on the command line or in a study."""

import os
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.problems._cutest import cutest, s2mpj
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from noisyqn.problems._random import random_quadratic
from noisyqn.problems.files._load import load

ProblemLike = Quadratic | str | os.PathLike[str]

NONLINEAR = ("classic", "s2mpj", "workload")
_FAMILIES = ("random", "cutest", *NONLINEAR)


def any_problem(problem: ProblemLike | Problem, folder: Path = Path()) -> Quadratic | Problem:
    """As `resolve`, or a nonlinear problem such as "classic:WOODS" or "workload:atoms, copper"."""
    if isinstance(problem, Problem):
        return problem
    family, name = _parts(problem)
    if family == "classic":
        from noisyqn.problems._classic import classic

        return classic(name)
    if family == "workload":
        from noisyqn.problems.workloads import workload

        return workload(name)
    return s2mpj(name) if family == "s2mpj" else resolve(problem, folder)


def _parts(problem: object) -> tuple[str, str]:
    family, _, rest = problem.partition(":") if isinstance(problem, str) else ("", "", "")
    return family.strip().lower(), rest


def resolve(problem: ProblemLike | Problem, folder: Path = Path(), **files: Any) -> Quadratic:
    """From "random:n=100", "cutest:WOODS", or a file in `folder`. `files` are passed to `load`."""
    if isinstance(problem, Quadratic):
        return problem
    family, rest = _parts(problem)
    if isinstance(problem, Problem) or family in NONLINEAR:
        model = f" For its quadratic model, write cutest:{rest}." if family == "s2mpj" else ""
        raise ValueError(
            f"{problem} is a nonlinear problem, and this needs a quadratic. Run it in a study, "
            "with noisyqn.study.run or `noisyqn study`, or pass its gradient to noisyqn.minimize."
            + model
        )
    if not isinstance(problem, str | os.PathLike):
        raise TypeError(
            "problem must be a Quadratic(H, c), a file, or a name such as 'random:n=100'; got "
            f"{problem!r:.60}."
        )
    if _is_file(problem, folder):
        return load(folder / Path(problem).expanduser(), **files)
    if given := [key for key, value in files.items() if value is not None]:
        raise ValueError(f"{problem} is not a file, so it takes no {given[0]}; leave that out.")
    if family == "cutest":
        return cutest(rest)
    _names.require_known("problem", family, _FAMILIES)
    return _names.build("problem", str(problem), {"random": random_quadratic})


def _is_file(problem: str | os.PathLike[str], folder: Path) -> bool:
    if not isinstance(problem, str):
        return True
    family = problem.partition(":")[0].strip()
    if family.lower() in _FAMILIES:
        return False
    looks_like_a_path = any(mark in family for mark in "./\\") or len(family) == 1  # or a drive
    return looks_like_a_path or (folder / problem).exists()
