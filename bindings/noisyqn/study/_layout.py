"""The variables of a study's dataset, and the results held in memory."""

import functools
import importlib.metadata
import math
import platform
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support._memory import require_memory
from noisyqn._version import __version__
from noisyqn.solvers._trial import Trial
from noisyqn.study._spec import Cell, Spec
from noisyqn.study._task import BY_STEP, COUNTS, HISTORY, OF_SOLVERS, REALS, RECORDED, Outcome

FORMAT_VERSION = 3
SINCE_VERSION_2 = ("gap", "minimum", "limit")
NOT_RUN = -1
RUN_DIMS = ("problem", "method", "noise", "seed")

# Each run's variables, in the order in which they are written.
VARIABLES = ("message", *OF_SOLVERS, "x", "seconds", *BY_STEP, *REALS, *COUNTS)


def variables(spec: Spec) -> list[str]:
    """Only the paper's map keeps `fun`, the last value of q."""
    recorded = {RECORDED + name for method in spec.methods.values() for name in method.recorded}
    trials = (job for job in spec.jobs.values() if isinstance(job, Trial))
    recorded |= {HISTORY + name for job in trials for name in job.method.recorded}
    wanted = dict.fromkeys(OF_SOLVERS, spec.has_solvers)
    wanted |= {"fun": spec.kind == "map", "x": spec.coordinates > 0, "seconds": spec.times}
    return sorted(recorded) + [name for name in VARIABLES if wanted.get(name, True)]


def is_optional(name: str) -> bool:
    """Whether a finished run may lack this variable."""
    return name in (*OF_SOLVERS, "x", "seconds") or name.startswith((RECORDED, HISTORY))


def form(name: str) -> tuple[Any, Any]:
    """A variable's type, and its value until the run has finished."""
    if name == "message":
        return object, ""
    return ("<i8", NOT_RUN) if name in COUNTS else ("<f8", np.nan)


def dims(name: str) -> tuple[str, ...]:
    if name in (*BY_STEP, "iterations", "seconds") or name.startswith(HISTORY):
        return *RUN_DIMS, "step"
    return (*RUN_DIMS, "coordinate") if name == "x" else RUN_DIMS


def shape(spec: Spec, name: str) -> tuple[int, ...]:
    lengths = {"step": spec.maxiter + 1, "coordinate": spec.coordinates}
    return *spec.shape, *(lengths[dim] for dim in dims(name)[len(RUN_DIMS) :])


def put(target: Any, rows: Any, values: Any) -> None:
    """An x fills the start of its row, and is not kept if it is longer than that."""
    if values.ndim == 1:
        target[rows] = values
    elif values.shape[1] <= target.shape[1]:
        target[rows, : values.shape[1]] = values


def frame(spec: Spec, **results: Any) -> xr.Dataset:
    """What describes a study, with any arrays of results."""
    problems, noises = spec.problems.values(), spec.noises.values()
    labels: dict[str, Any] = {
        "problem": spec.problems,
        "method": spec.methods,
        "noise": spec.noises,
    }
    seeds = np.array(spec.seeds, np.int64 if max(spec.seeds) < 2**63 else np.uint64)
    evaluations = np.zeros(spec.shape[:3], np.int64)
    for cell, job in spec.jobs.items():
        evaluations[cell] = job.evaluations
    models = [name for name, p in spec.problems.items() if p.is_model]
    return xr.Dataset(
        {
            "n": ("problem", [problem.n for problem in problems]),
            "samples": ("noise", [noise.backend.samples(spec.samples) for noise in noises]),
            "evaluations": (RUN_DIMS[:3], evaluations),
            "noise_norm": (
                ("problem", "noise"),
                [[noise.backend.rms_norm(problem.n) for noise in noises] for problem in problems],
            ),
        }
        | {name: (dims(name), values) for name, values in results.items()},
        {dim: np.array(list(names), np.object_) for dim, names in labels.items()}
        | {"seed": seeds, "step": np.arange(spec.maxiter + 1)},
        {"format_version": FORMAT_VERSION, "specification": spec.record(), "versions": _versions()}
        | {"quadratic_models": sorted(models)},
    )


def _versions() -> dict[str, str]:
    versions = {"noisyqn": __version__, "python": platform.python_version()}
    return versions | {
        name: _version(name) for name in ("numpy", "scipy", "numba", "xarray", "zarr")
    }


_version = functools.cache(importlib.metadata.version)


def unfinished(data: xr.Dataset) -> int:
    """How many runs of a study are still to do."""
    skipped = len(data.attrs["specification"]["skipped"])
    return int((data.status == NOT_RUN).sum()) - skipped * data.sizes["method"] * data.sizes["seed"]


def pending(sink: Any, cell: Cell) -> Iterator[Any]:
    """The rows of its seeds that a store, or `InMemory`, lacks in this cell; chunk by chunk."""
    seeds = len(sink.spec.seeds)
    for chunk in range(math.ceil(seeds / sink.chunk)):
        rows = sink.pending(cell, chunk)
        yield rows[rows < seeds]


class InMemory:
    """Results that are not stored."""

    def __init__(self, spec: Spec) -> None:
        require_memory(
            8 * sum(math.prod(shape(spec, name)) for name in variables(spec)),
            f"Holding {math.prod(spec.shape)} runs",
            "pass out= to store them on disk",
        )
        self.spec, self.chunk = spec, len(spec.seeds)
        self._arrays = {
            name: np.full(shape(spec, name), *reversed(form(name))) for name in variables(spec)
        }

    def pending(self, cell: Cell, chunk: int) -> Any:
        return np.arange(self.chunk)

    def write(self, cell: Cell, rows: Any, outcome: Outcome) -> None:
        for name in self._arrays.keys() & outcome.arrays.keys():
            put(self._arrays[name][cell], rows, outcome.arrays[name])
        for i, message in outcome.messages.items():
            self._arrays["message"][cell][rows[i]] = message

    def dataset(self, asked: Spec) -> xr.Dataset:
        return frame(asked, **self._arrays)
