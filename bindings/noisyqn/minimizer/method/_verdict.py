"""The status of a run that has stopped, and the message that explains it."""

from noisyqn.minimizer.method._judgement import Judgement
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method._vectors import norm
from noisyqn.minimizer.method.stages._settling import goal
from qncore.status import Status

_ENDINGS = {
    "exact": (Status.CONVERGED, "The gradient is within tolerance, with no noise."),
    "proven": (Status.CONVERGED, "The gradient norm is below {goal:.3g} with {sure}."),
    "rounding": (Status.CONVERGED, "Reached rounding error: x changes only in its last digits."),
    "flat": (
        Status.STALLED,
        "The gradient is exactly 0 at x and all around it, so x may lie on a plateau and not at a "
        "minimum. Start from a point where the gradient is not 0, or draw larger batches.",
    ),
    "stalled": (
        Status.STALLED,
        "No step improves on x, although the gradient is smooth there; raise tol, or check that "
        "the gradient belongs to a function with a minimum.",
    ),
    "underflow": (
        Status.STALLED,
        "The gradient is not 0, but so small that its square underflows. Change the units of the "
        "variables or of the objective, so that it starts above 1e-150.",
    ),
    "unbounded": (
        Status.UNBOUNDED,
        "The problem is unbounded: it still falls far from x0. Check the gradient's sign.",
    ),
    "not finite": (
        Status.NOT_FINITE,
        "The gradient keeps returning NaN or infinity; x is the last good point. Check the "
        "gradient near x, and pass bounds if it is defined only within some.",
    ),
}
_STOPS = {
    Status.MAX_EVALS: "Ran out of evaluations before {aim}; raise max_evals.",
    Status.MAX_TIME: "Ran out of time before {aim}; raise max_time.",
    Status.MAXITER: "Took the last step allowed before {aim}; raise maxiter.",
    Status.CALLBACK: "The callback raised StopIteration.",
    Status.INTERRUPTED: "Interrupted; x is the best point so far.",
    Status.ERROR: "An exception ended the run; x is the best point so far.",
}


def verdict(
    run: Run, judged: Judgement | None, stop: Status | None, message: str = ""
) -> tuple[Status | None, str]:
    """`stop` is a reason from outside the run, such as the end of its budget."""
    if run.ending and stop not in (Status.CALLBACK, Status.INTERRUPTED, Status.ERROR):
        stop, message = _ENDINGS[run.ending]
        if run.ending == "rounding" and run.options.tol is not None:
            stop, message = Status.STALLED, message + " Raise tol, which is out of reach."
        sure = f"{100 * run.options.confidence:g}% confidence"
        message = message.format(goal=goal(run), sure=sure)
    elif stop is None:
        return None, ""
    elif not message:
        stop, message = _stopped(run, judged, stop)
    return stop, " ".join([message, *_remarks(run, stop)])


def _stopped(run: Run, judged: Judgement | None, stop: Status) -> tuple[Status, str]:
    tol, mean = run.options.tol, run.averaging
    aim = "converging"
    if tol is not None and run.at.noise:
        aim = f"proving tol = {tol:.3g}"
    elif mean is not None and mean.parts.moments.s["zeros"] == mean.parts.moments.s["samples"] > 0:
        aim = "seeing a gradient other than 0"
    elif judged is not None:
        found = judged.found
        within_shared_error = norm(run.slope(found)) < run.at.bias
        if stop == Status.MAX_EVALS and (within_shared_error or judged.settled(run.used)):
            return Status.CONVERGED, "Reached the limit that the noise sets."
        aim = "x had settled, so the objective may still fall"
    if stop == Status.MAX_EVALS and run.method is not None and run.at.noise:
        return stop, (
            f"Spent the evaluations. {run.method} does not average, so it stops near "
            "noise_level/√samples; raise samples, or use the default method."
        )
    return stop, _STOPS[stop].format(aim=aim)


def _remarks(run: Run, status: Status) -> list[str]:
    remarks, region = [], run.region
    x = run.at.x if run.averaging is None else run.averaging.parts.iterate.x
    if status == Status.MAX_EVALS and region.travelled(x) > 1e6 * region.size:
        remarks.append("x has grown a millionfold, so the problem may be unbounded.")
    if run.at.bias:
        remarks.append("The error is repeatable; any smooth part of it is unseen and stays in x.")
    ignored, outliers = run.ignored + getattr(run.descent, "ignored", 0), 0
    if run.averaging is not None:
        state = run.averaging.parts.outliers.s
        ignored, outliers = ignored + int(state["not_finite"]), int(state["gross"])
    if ignored:
        remarks.append(f"{ignored} samples were not finite and were left out.")
    if outliers:
        remarks.append(
            f"Outliers, which were left out or cut down: {outliers} of {run.used} samples."
        )
    return remarks
