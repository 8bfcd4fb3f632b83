"""Quadratic problems: the paper's random family, its CUTEst set, and files."""

from noisyqn.problems._cutest import CUTEST, cutest
from noisyqn.problems._random import random_quadratic
from noisyqn.problems.files._load import load

__all__ = ["CUTEST", "cutest", "load", "random_quadratic"]
