"""Quasi-Newton methods for minimising when gradients are noisy."""

import importlib
from typing import TYPE_CHECKING, Any

from noisyqn import csa, noise, problems
from noisyqn._version import __version__
from noisyqn.methods._methods import CCQN, DirectionRule, Observation
from noisyqn.minimizer._minimize import minimize
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._scipy import scipy_method
from noisyqn.problems._quadratic import Quadratic
from noisyqn.simulation._result import SimulationResult
from noisyqn.simulation._simulate import simulate
from qncore.status import Status

if TYPE_CHECKING:
    from noisyqn import study

__all__ = [
    "CCQN",
    "DirectionRule",
    "MinimizeResult",
    "Observation",
    "Quadratic",
    "SimulationResult",
    "Status",
    "__version__",
    "csa",
    "minimize",
    "noise",
    "problems",
    "scipy_method",
    "simulate",
    "study",
]


def __getattr__(name: str) -> Any:
    if name == "study":  # on first use, because xarray and Zarr take a second to import
        return importlib.import_module("noisyqn.study")
    raise AttributeError(f"module 'noisyqn' has no attribute {name!r}")
