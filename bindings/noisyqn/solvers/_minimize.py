"""`minimize` as a solver: its default method, or one of the paper's with the secant step."""

from noisyqn.methods._methods import Method
from noisyqn.minimizer._session import Session
from noisyqn.solvers._oracle import Oracle, Trial
from qncore.status import Status

# Stores keep this, and never mix runs of two versions. Raise it when the algorithm changes.
VERSION = "5"


class Default(Method):
    runner = "minimize"

    def __str__(self) -> str:
        return "minimize"


def solve(trial: Trial, oracle: Oracle) -> tuple[Status, str]:
    """Run to the end, and return the status and message of the result."""
    from scipy.optimize import Bounds

    if not oracle.budget:
        return Status.MAX_EVALS, ""
    samples, default = trial.samples, trial.method.runner == "minimize"
    options = {"tol": trial.tol} if default else {"method": trial.method, "samples": samples}
    bounds = oracle.bounds and Bounds(*oracle.bounds)
    session = Session.start(oracle.x0, max_evals=oracle.budget, bounds=bounds, **options)
    run, gradient = session.run, oracle.gradient
    while (stop := session.stop) is None:
        points = run.points
        if -run.used % samples < len(points):  # a step of the study ends before this batch does
            oracle.report(run.answer())
        for row, x in enumerate(points):
            session.samples[row] = gradient(x)
        run.used += len(points)
        session.advance()
    result = session.result(stop)
    oracle.report(result.x)
    assert result.status is not None
    return result.status, result.message
