"""Many runs: run and store them, then analyse, plot and report."""

from typing import TYPE_CHECKING

from noisyqn._support import _lazy
from noisyqn.study._analysis import compare, convergence, least_norm, profile, steps_to
from noisyqn.study._basins import local_scores
from noisyqn.study._runner import run
from noisyqn.study._scores import best_of, data_profile, scores
from noisyqn.study._select import select
from noisyqn.study._summary import summary

if TYPE_CHECKING:
    from noisyqn.study._store import load

__all__ = [
    "best_of",
    "compare",
    "convergence",
    "data_profile",
    "least_norm",
    "load",
    "local_scores",
    "profile",
    "run",
    "scores",
    "select",
    "steps_to",
    "summary",
]
__all__ += _lazy.offered(__name__)  # the plots and the report, which the top-level package adds

# `load` needs Zarr, which is slow to import.
__getattr__, __dir__ = _lazy.names(__name__, {"load": "noisyqn.study._store"})
