"""f* and the statistical limit of a study's problems.

They are found in the main process, once, so that every worker judges by the same numbers.
"""

from collections.abc import Mapping

from noisyqn.problems import _limit
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from noisyqn.study._spec import Job, about
from noisyqn.study._task import Outcome


def find(problem: Quadratic | Problem) -> None:
    """A nonlinear problem keeps its minimum, and takes it along to the workers."""
    if isinstance(problem, Problem):
        _ = problem.backend.best


def find_all(problems: Mapping[str, Quadratic | Problem]) -> None:
    for name, problem in problems.items():
        with about(name):
            find(problem)


def add_to(outcome: Outcome, job: Job) -> None:
    """They are the same in every run, and are added when the results come back."""
    if isinstance(problem := job.problem, Quadratic):
        limit = job.noise.backend.limit(1.0)  # 0 or NaN whatever H is, or else the variance
        outcome.arrays["minimum"][:] = _limit.minimum(problem)
        outcome.arrays["limit"][:] = limit * _limit.unit_limit(problem) if limit > 0 else limit
    else:
        outcome.arrays["minimum"][:] = problem.backend.best.value
        outcome.arrays["limit"][:] = job.noise.backend.limit(problem.backend.best.limit)
