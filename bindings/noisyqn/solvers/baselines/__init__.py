"""The solvers that are included, apart from `minimize`."""

from typing import Any

from noisyqn.solvers.baselines._first_order import SGD, Adam
from noisyqn.solvers.baselines._line_search import BFGSE, LBFGSE, SPBFGS
from noisyqn.solvers.baselines._scipy import SciPy
from noisyqn.solvers.baselines._stochastic import OLBFGS, RES, SLBFGS, SQN, VITE, MultiBatch, SoftQN

__all__ = ["BASELINES"]

_ALL: tuple[Any, ...] = (SGD, Adam, SciPy, BFGSE, LBFGSE, SPBFGS, SoftQN, RES, OLBFGS, SQN)
BASELINES = {kind.name: kind for kind in (*_ALL, MultiBatch, VITE, SLBFGS)}
