"""Version 2 of a checkpoint: a run as named arrays. docs/checkpoints.md says what each one holds.

The names below are the format. A number is an array without axes. If an attribute is renamed, its
entry becomes "name=attribute", and the files stay as they are.
"""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from noisyqn.methods._methods import Method
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.method._audit import Audit
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._descent import Descent
from noisyqn.minimizer.method._region import Region
from noisyqn.minimizer.method._run import Options, Run
from noisyqn.minimizer.method._secant import PaperSteps
from qncore.averaging import moments

VERSION = 2

PARTS = {
    "region": "x0 lower upper unit max_step",
    "options": "budget tol confidence samples memory",
    "run": "points used nit ignored audited_at recheck_at rechecking first vanished loudest",
    "estimate": "x g error noise variance freedom directions bias",
    "history": "rows count ratio due",
    "descent": (
        "points p reach bent y_low steps idle least blocked_by_nan pairs=curvature.pairs "
        "rho=curvature.rho count=curvature.count scale=curvature.scale t=search.t "
        "trials=search.trials low=search.low at_low=search.at_low high=search.high "
        "at_high=search.at_high"
    ),
    "secant": (
        "points direction length next_length too_long blur unit most_steps steps trials ignored "
        "idle least blocked_by_nan"
    ),
    "audit": (
        "points again line harmless repeats rung previous spacing variation jitter error failed"
    ),
    "averaging": (
        "points jitter path blocks counts moment=metric.moment factor=metric.factor "
        "axes=metric.axes"
    ),
}
SECANT_MEMORY = "state", "g", "p", "history", "work"


def entries(part: str) -> Iterator[tuple[str, str]]:
    """Each name in the file, and the attribute that it holds."""
    for entry in PARTS[part].split():
        yield f"{part}.{entry.partition('=')[0]}", entry.rpartition("=")[2]


def named(run: Run) -> Arrays:
    arrays: Arrays = {}
    for part, owner in _owners(run).items():
        arrays |= of_part(part, owner)
    if isinstance(run.descent, PaperSteps):
        arrays |= {f"secant.{name}": getattr(run.descent.memory, name) for name in SECANT_MEMORY}
    return arrays


def of_part(part: str, owner: Any) -> Arrays:
    values = {name: operator.attrgetter(attribute)(owner) for name, attribute in entries(part)}
    if part == "averaging":
        values |= {f"averaging.{name}": owner.state[name] for name in moments.SCALARS}
        values |= {f"averaging.{name}": owner.vectors[k] for k, name in enumerate(moments.VECTORS)}
        values["averaging.rows"] = owner.rows[: int(owner.state["stored"])]
    return {name: np.asarray(np.nan if value is None else value) for name, value in values.items()}


def restore(arrays: Arrays, method: Method | None, ending: str) -> Run:
    """Begin a run with the same stages, and then put each stored value in its place."""
    region = Region(*(_value(arrays[name]) for name, _ in entries("region")))
    options = Options(*(_value(arrays[name]) for name, _ in entries("options")))
    options.tol = None if np.isnan(arrays["options.tol"]) else options.tol
    run = Run(region, options, method)
    if "descent.points" in arrays:
        run.descent = Descent(region, run.at, options.memory)
    elif "secant.points" in arrays and method is not None:
        budget = (int(arrays["secant.most_steps"]) - 1) * options.samples
        run.descent = PaperSteps(region, run.at, method, options.samples, budget)
        for name in SECANT_MEMORY:
            getattr(run.descent.memory, name)[...] = arrays[f"secant.{name}"]
    if "audit.points" in arrays:
        run.audit = Audit(region, run.at, run.loudest, 0.0, 0)
    if "averaging.blocks" in arrays:
        run.averaging = mean = Averaging(region, options.memory)
        for name in moments.SCALARS:
            mean.state[name] = arrays[f"averaging.{name}"]
        for k, name in enumerate(moments.VECTORS):
            mean.vectors[k] = arrays[f"averaging.{name}"]
        mean.rows[: int(mean.state["stored"])] = arrays["averaging.rows"]
    for part, owner in list(_owners(run).items())[2:]:
        for name, attribute in entries(part):
            _put(owner, attribute, arrays[name], name)
    run.ending = ending
    return run


def _owners(run: Run) -> dict[str, Any]:
    owners = {"region": run.region, "options": run.options, "run": run, "estimate": run.at}
    owners |= {"history": run.recorder, "audit": run.audit, "averaging": run.averaging}
    owners["secant" if isinstance(run.descent, PaperSteps) else "descent"] = run.descent
    return {part: owner for part, owner in owners.items() if owner is not None}


def _value(array: np.ndarray) -> Any:
    """A NumPy float divides by zero where Python's would raise."""
    return array if array.ndim else array[()] if array.dtype == np.float64 else array.item()


def _put(owner: Any, attribute: str, array: np.ndarray, name: str) -> None:
    """Kernels check no index, so an array of fixed size must have that size."""
    path, _, last = attribute.rpartition(".")
    owner = operator.attrgetter(path)(owner) if path else owner
    if not array.ndim or last in ("points", "again", "jitter", "direction"):
        setattr(owner, last, _value(array))
    elif array.shape == (now := getattr(owner, last)).shape:
        setattr(owner, last, np.array(array, now.dtype, order="C"))
    else:
        raise ValueError(f"{name} has the shape {array.shape}")
