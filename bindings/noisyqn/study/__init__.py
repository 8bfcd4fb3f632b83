"""Many runs: run and store them, then analyse, plot and report."""

from typing import TYPE_CHECKING

from noisyqn._support import _lazy
from noisyqn.study._analysis import (
    compare,
    convergence,
    least_norm,
    profile,
    steps_to,
    summary,
)
from noisyqn.study._runner import run
from noisyqn.study._select import select

if TYPE_CHECKING:
    from noisyqn.paper._report import report
    from noisyqn.report._plots import plot_convergence, plot_profile
    from noisyqn.study._store import load

__all__ = [
    "compare",
    "convergence",
    "least_norm",
    "load",
    "plot_convergence",
    "plot_profile",
    "profile",
    "report",
    "run",
    "select",
    "steps_to",
    "summary",
]

# `load` needs Zarr, which is slow to import. The others are built on this package.
__getattr__, __dir__ = _lazy.names(
    __name__,
    {
        "load": "noisyqn.study._store",
        "plot_convergence": "noisyqn.report._plots",
        "plot_profile": "noisyqn.report._plots",
        "report": "noisyqn.paper._report",
    },
)
