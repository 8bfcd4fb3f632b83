"""Many runs: run and store them, then analyse, plot and report."""

from noisyqn.report._plots import plot_convergence, plot_profile
from noisyqn.report._report import report
from noisyqn.study._analysis import (
    compare,
    convergence,
    least_norm,
    profile,
    steps_to,
    summary,
)
from noisyqn.study._runner import run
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
    "steps_to",
    "summary",
]
