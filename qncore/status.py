"""Every way in which a run can stop. Pickled results name this module, so it must not move."""

from enum import IntEnum

RUNNING = -1


class Status(IntEnum):
    """Why a run stopped. Only `CONVERGED` is a success. Studies store these numbers."""

    CONVERGED = 0
    MAXITER = 1
    NOT_POSITIVE_DEFINITE = 2
    NOT_FINITE = 3
    UNDERFLOW = 4
    SUBPROBLEM_FAILED = 5
    MAX_EVALS = 6
    UNBOUNDED = 7
    STALLED = 8
    INTERRUPTED = 9
    ERROR = 10
    MAX_TIME = 11
    STOPPED = 12  # a solver in a study ended by itself, with evaluations left
    CALLBACK = 99  # SciPy's number for a callback's StopIteration
