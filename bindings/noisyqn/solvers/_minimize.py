"""`minimize` as a solver: its default method, or one of the paper's with the secant step."""

import math

from noisyqn.minimizer._session import Session
from noisyqn.minimizer.method import _tuning
from noisyqn.minimizer.method._secant import PaperSteps
from noisyqn.solvers._compiled import CompiledOracle
from noisyqn.solvers._oracle import Oracle
from noisyqn.solvers._trial import Trial
from qncore.oracle.record import Record
from qncore.status import Status

VERSION = _tuning.VERSION  # stores keep it, and never mix runs of two versions


def solve(
    trial: Trial, oracle: Oracle, record: Record, compiled: CompiledOracle | None
) -> tuple[Status, str]:
    """Run to the end, and return the status and message of the result."""
    from scipy.optimize import Bounds

    if not oracle.budget:
        return Status.MAX_EVALS, ""
    samples, default = trial.samples, trial.method.runner == "minimize"
    options = {"tol": trial.tol} if default else {"method": trial.method, "samples": samples}
    bounds = oracle.bounds and Bounds(*oracle.bounds)
    session = Session.start(oracle.x0, max_evals=oracle.budget, bounds=bounds, **options)
    run = session.run
    run.recorder.due = math.inf  # the study keeps its own history
    while (stop := session.stop) is None:
        record.counts.iterations = run.nit
        if compiled is not None and session.leap(compiled):
            continue
        points = run.points
        if -run.used % samples < len(points):  # a step of the study ends before this batch does
            record.report(run.answer())
        if compiled is not None:
            compiled.sample_rows(points, session.samples)
        for row, x in enumerate(points if compiled is None else ()):
            session.samples[row] = oracle.gradient(x)
        run.used += len(points)
        session.advance()
        if isinstance(run.descent, PaperSteps) and len(record.numbers):
            record.numbers[:] = run.descent.stepper.recorded
    result = session.result(stop)
    record.report(result.x)
    record.counts.iterations = run.nit
    assert result.status is not None
    return result.status, result.message
