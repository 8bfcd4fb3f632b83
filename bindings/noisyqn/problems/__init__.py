"""Quadratic problems: the paper's random family, its CUTEst set, and files."""

from noisyqn.problems._cutest import CUTEST, cutest
from noisyqn.problems._load import load
from noisyqn.problems._random import random_quadratic

__all__ = ["CUTEST", "cutest", "load", "random_quadratic"]
