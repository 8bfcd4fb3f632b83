"""Problems: random quadratics, CUTEst's and their quadratic models, workloads, and files."""

import sys
from typing import TYPE_CHECKING

from noisyqn._support import _lazy
from noisyqn.problems import _local_minimum, _nonlinear_backend
from noisyqn.problems._cutest import CUTEST, cutest, s2mpj
from noisyqn.problems._random import random_quadratic
from noisyqn.problems.files._load import load

if TYPE_CHECKING:
    from noisyqn.problems._classic import CLASSIC, classic
    from noisyqn.problems.workloads import WORKLOADS, workload

__all__ = [
    "CLASSIC",
    "CUTEST",
    "WORKLOADS",
    "classic",
    "cutest",
    "load",
    "random_quadratic",
    "s2mpj",
    "workload",
]

# A problem that release 0.3.0 pickled asks for these modules by the names that they had then.
sys.modules[f"{__name__}._minimum"] = _local_minimum
sys.modules[f"{__name__}._objective"] = _nonlinear_backend

# The workloads need parts of SciPy that are slow to import, and few programs need either set.
__getattr__, __dir__ = _lazy.names(
    __name__,
    dict.fromkeys(["WORKLOADS", "workload"], "noisyqn.problems.workloads")
    | dict.fromkeys(["CLASSIC", "classic"], "noisyqn.problems._classic"),
)
