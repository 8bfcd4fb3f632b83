"""What a slow study says, once in a process, about running compiled."""

import functools
import warnings

from noisyqn.problems._problem import Problem
from noisyqn.solvers._table import SolverMethod
from noisyqn.solvers._trial import Trial
from noisyqn.study._spec import Job


def give(job: Job) -> bool:
    """Say whether the job has Python functions that could be compiled."""
    if not isinstance(job, Trial) or job.is_compiled:
        return False
    problem, method = job.problem, job.method
    if job.compiled_problem() is not None:
        could = isinstance(method, SolverMethod) and not method.built_in
    else:
        could = isinstance(problem, Problem) and not str(problem.name).startswith("workload:")
    if could:
        _say()
    return could


@functools.cache
def _say() -> None:
    warnings.warn(
        "This study calls Python at every gradient. It can run many times faster, on all cores, if "
        "the problem's functions, and any solver of your own, are numba.njit functions. For "
        "CUTEst, use classic:NAME in place of s2mpj:NAME. See “Compiled studies” in the manual.",
        stacklevel=1,
    )
