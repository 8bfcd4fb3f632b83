"""Quasi-Newton methods for minimising when gradients are noisy."""

from noisyqn import csa, noise, problems
from noisyqn._methods import CCQN, DirectionRule, Observation
from noisyqn._result import SimulationResult
from noisyqn._simulate import simulate
from noisyqn._version import __version__
from noisyqn.problems._quadratic import Quadratic
from qncore.status import Status

__all__ = [
    "CCQN",
    "DirectionRule",
    "Observation",
    "Quadratic",
    "SimulationResult",
    "Status",
    "__version__",
    "csa",
    "noise",
    "problems",
    "simulate",
]
