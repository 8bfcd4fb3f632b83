"""The core of a checkpoint, which means the same to every version of the method.

docs/checkpoints.md says what each array holds. The names on the left are the format. If an
attribute moves, its path on the right changes, and the files stay as they are.
"""

import numpy as np

from noisyqn.methods._methods import Method
from noisyqn.minimizer.checkpoint import _leaves
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.method import _sets
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._feasible import ARRAYS, Box
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._run import Run
from noisyqn.minimizer.method.stages._descending import Descending, Restarting
from noisyqn.minimizer.method.stages._settling import Settling
from noisyqn.minimizer.method.stages._stage import Options


def _named(part: str, prefix: str, names: str) -> dict[str, str]:
    return {f"{part}.{name}": prefix + name for name in names.split()}


PROBLEM = (
    _named("region", "region.", "x0 unit max_step")
    | _named("region", "region.feasible.", "lower upper")
    | _named("options", "options.", "budget tol confidence samples memory batch")
)
_NOT_GIVEN = {"options.batch": np.asarray(0)}  # older files lack these
RUN = (
    _named("run", "", "points used nit ignored first")
    | _named("estimate", "at.", "x g error noise variance freedom directions bias")
    | _named("history", "recorder.", "rows count ratio due")
)
BLOCKS = _named("path", "parts.average.", "points gradients counts")
AVERAGING = (
    {"path.jitter": "jitter", "path.pending": "points", "noise.moment": "metric.moment"}
    | _named("path", "parts.iterate.", "x asked")
    | _named("path", "parts.metric.", "centre variance")
    | _named("path", "parts.feasible.", "free reaction")
    | _named("noise", "parts.moments.", "mean last squares sizes")
    | _named("noise", "parts.moments.s.", "samples effective scale")
    | _named("noise", "parts.batches.", "noise noise_square terms")
    | _named("noise", "parts.outliers.s.", "not_finite gross")
    | _named("checks", "parts.average.", "answer check check_squares")
    | _named("checks", "parts.average.s.", "answered checking weight weight_square")
)


def of(run: Run) -> Arrays:
    arrays = _leaves.read(run, PROBLEM | RUN)
    arrays |= {f"region.{name}": array for name, array in run.region.feasible.arrays().items()}
    if (mean := run.averaging) is not None:
        mean.tidy()
        arrays |= _leaves.read(mean, AVERAGING | BLOCKS)
        arrays["path.window"] = np.asarray(len(mean.window().counts) if mean.has_samples else 0)
    return arrays


def opened(arrays: Arrays, method: Method | None) -> Run:
    """The run, still in its first stage."""
    arrays = _NOT_GIVEN | arrays
    given = {name.partition(".")[2]: _leaves.value(arrays[name]) for name in PROBLEM}
    rest = {name: arrays.get(f"region.{name}", np.zeros(0)) for name in ARRAYS}
    if len(rest["l1"]) not in (0, len(given["x0"])):
        raise ValueError(f"region.l1 has the shape {rest['l1'].shape}")
    box = Box(given.pop("lower"), given.pop("upper"))
    feasible = _sets.restored(box, given["unit"], rest)
    region = Region(given.pop("x0"), feasible, given.pop("unit"), given.pop("max_step"))
    given["tol"] = None if np.isnan(given["tol"]) else given["tol"]
    run = Run(region, Options(**given), method)
    _leaves.write(run, RUN, arrays)
    return run


def restart(run: Run, arrays: Arrays) -> None:
    """Go on from the core alone. What a version did not keep of the averaging starts afresh."""
    if "path.x" in arrays:
        mean = Averaging(run.region, run.tuning, run.options.memory, run.options.batch)
        names = "path.x", "noise.last", "noise.squares", "path.variance"
        x, g, squares, variance = (_leaves.padded(arrays[k], run.at.x.shape) for k in names)
        mean.begin(x, g, squares, np.sqrt(variance), arrays["path.jitter"])
        _leaves.write(mean, {k: path for k, path in AVERAGING.items() if k in arrays}, arrays)
        counts = arrays["path.counts"]
        first, shape = len(counts) - int(arrays["path.window"]), (len(counts), len(x))
        points, gradients = (_leaves.padded(arrays[name], shape) for name in list(BLOCKS)[:2])
        mean.take_over(points[first:], gradients[first:], counts[first:])
        run.stage = Settling(mean)
    elif not np.isnan(run.first):
        run.stage = Restarting(Descending(run), run.points)
    else:
        run.stage.points = run.points
