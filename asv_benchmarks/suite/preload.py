"""asv imports the suite once, and forks for each case. What is loaded here, no case loads again."""

import scipy.optimize  # noqa: F401
import sklearn.datasets  # noqa: F401
import statsmodels.datasets  # noqa: F401
from numba.core.registry import cpu_target

import noisyqn.problems.workloads
import noisyqn.study._store  # noqa: F401

cpu_target.target_context.refresh()
