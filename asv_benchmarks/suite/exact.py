"""Small nonlinear problems from the S2MPJ collection, with exact gradients."""

from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

import noisyqn as nq

# Unconstrained CUTEst problems with n ≤ 10, at their default size.
NAMES = """ALLINITU BARD BEALE BIGGS6 BOX3 BRKMCC BROWNBS BROWNDEN CLIFF CUBE DENSCHNA DENSCHNB
DENSCHNC DENSCHND DENSCHNE DENSCHNF ENGVAL2 EXPFIT GROWTHLS GULF HAIRY HATFLDD HATFLDE HELIX
HIMMELBB HIMMELBF HIMMELBG HIMMELBH HUMPS JENSMP KOWOSB MARATOSB MEXHAT OSBORNEA POWELLBSLS ROSENBR
S308 SINEVAL SISSER SNAIL""".split()  # noqa: SIM905
BUDGET = 3000
_GAP = 1e-6  # of the decrease that the better of the two methods reaches


class Outcome(NamedTuple):
    solved: bool
    evaluations: int


def compare(name: str) -> tuple[Outcome, Outcome]:
    """`minimize` and L-BFGS-B, which also gets the objective and tolerances as tight as ours."""
    problem = _load(name)
    options = {"maxfun": BUDGET, "ftol": 0, "gtol": 1e-10 * np.abs(problem.grad(problem.x0)).max()}
    with np.errstate(all="ignore"):
        ours = nq.minimize(problem.grad, problem.x0, max_evals=BUDGET)
        peer = scipy.optimize.minimize(
            problem.fun, problem.x0, jac=problem.grad, method="L-BFGS-B", options=options
        )
    start, values = problem.fun(problem.x0), [problem.fun(run.x) for run in (ours, peer)]
    least = np.nanmin(values)
    enough = least + _GAP * min(start - least, max(abs(least), 1.0))
    return Outcome(values[0] <= enough, ours.njev), Outcome(values[1] <= enough, peer.njev)


def _load(name: str) -> Any:
    from optiprofiler.problem_libs.s2mpj import s2mpj_load

    return s2mpj_load(name)
