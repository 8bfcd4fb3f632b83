"""The working state of a run: all that its stage holds beyond the core.

Only the version of the method that wrote it reads it, so its names are no part of the format.
"""

from noisyqn.minimizer.checkpoint import _core, _leaves
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method._secant import PaperSteps
from noisyqn.minimizer.method.stages._descending import Auditing, Descending, Restarting
from noisyqn.minimizer.method.stages._settling import Settling
from noisyqn.minimizer.method.stages._stage import Stage

_IN_CORE = {name: f"averaging.{path}" for name, path in (_core.AVERAGING | _core.BLOCKS).items()}
# These are the run's own, or follow from the rest, or are only room to work in.
_SKIPPED = (
    *(".region", ".tuning", ".at", ".stepper", ".metric.p", ".metric.factor", ".iterate.points"),
    *(".feasible.lower", ".feasible.upper", ".feasible.addresses"),
    *(".iterate.start", ".iterate.unit"),
    *_IN_CORE.values(),
)


def _names(stage: Stage) -> dict[str, str]:
    return {f"state.{path}": path for path in _leaves.paths(stage, _SKIPPED)}


def of(run: Run) -> Arrays:
    return _leaves.read(run.stage, _names(run.stage))


def restore(run: Run, stage: str, arrays: Arrays) -> None:
    """Begin a stage of that name, and then put each stored value in its place."""
    if stage == "Settling":
        run.stage = Settling(
            Averaging(run.region, run.tuning, run.options.memory, run.options.batch)
        )
        _leaves.write(run.stage, _IN_CORE, arrays)
    elif stage != "Start":
        run.stage = descending = Descending(run)
        if run.method is not None:  # its workspace has the size of the budget that it began with
            (most,) = (arrays[name] for name in arrays if name.endswith(".most_steps"))
            samples = run.options.samples
            sizes = samples, (int(most) - 1) * samples
            descending.descent = PaperSteps(run.region, run.tuning, run.at, run.method, *sizes)
        if stage == "Auditing":
            run.stage = Auditing(run, descending)
        elif stage == "Restarting":
            run.stage = Restarting(descending, run.points)
    _leaves.write(run.stage, _names(run.stage), arrays)
    if run.averaging is not None:
        run.averaging.metric.factorise()
