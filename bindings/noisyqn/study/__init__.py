"""Many runs: run and store them, then analyse, plot and report."""

from typing import TYPE_CHECKING

from noisyqn._support import _lazy
from noisyqn.study._analysis import compare, least_norm, profile, steps_to
from noisyqn.study._basins import local_scores
from noisyqn.study._curves import convergence
from noisyqn.study._display import display_names
from noisyqn.study._runner import run
from noisyqn.study._scores import data_profile, evaluations_to, scores
from noisyqn.study._select import select
from noisyqn.study._summary import summary
from noisyqn.study._tuning import best_of

if TYPE_CHECKING:
    from noisyqn.study._store import load

__all__ = [
    "best_of",
    "compare",
    "convergence",
    "data_profile",
    "display_names",
    "evaluations_to",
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
