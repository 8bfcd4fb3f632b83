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
from noisyqn.study._spec import Cell, Spec
from noisyqn.study._task import COUNTS, Outcome

FORMAT_VERSION = 1
NOT_RUN = -1
RUN_DIMS = ("problem", "method", "noise", "seed")

# Each run's variables: type, and the value until it has finished. `status` is written last.
VARIABLES: dict[str, tuple[Any, Any]] = {"message": (object, ""), "grad_norm": ("<f8", np.nan)}
VARIABLES |= {"fun": ("<f8", np.nan)} | dict.fromkeys(COUNTS, ("<i8", NOT_RUN))


def variables(kind: str) -> dict[str, tuple[Any, Any]]:
    """Only the paper's map keeps `fun`, the last value of q."""
    return {name: how for name, how in VARIABLES.items() if name != "fun" or kind == "map"}


def dims(name: str) -> tuple[str, ...]:
    return (*RUN_DIMS, "step") if name == "grad_norm" else RUN_DIMS


def shape(spec: Spec, name: str) -> tuple[int, ...]:
    return (*spec.shape, spec.maxiter + 1) if name == "grad_norm" else spec.shape


def frame(spec: Spec, **results: Any) -> xr.Dataset:
    """What describes a study, with any arrays of results."""
    problems, noises = spec.problems.values(), spec.noises.values()
    labels: dict[str, Any] = {
        "problem": spec.problems,
        "method": spec.methods,
        "noise": spec.noises,
    }
    seeds = np.array(spec.seeds, np.int64 if max(spec.seeds) < 2**63 else np.uint64)
    return xr.Dataset(
        {
            "n": ("problem", [problem.n for problem in problems]),
            "samples": ("noise", [noise.backend.samples(spec.samples) for noise in noises]),
            "noise_norm": (
                ("problem", "noise"),
                [[noise.backend.rms_norm(problem.n) for noise in noises] for problem in problems],
            ),
        }
        | {name: (dims(name), values) for name, values in results.items()},
        {dim: np.array(list(names), np.object_) for dim, names in labels.items()}
        | {"seed": seeds, "step": np.arange(spec.maxiter + 1)},
        {"format_version": FORMAT_VERSION, "specification": spec.record(), "versions": _versions()},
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


def pending(sink: Any, cell: Cell, spec: Spec) -> Iterator[Any]:
    """The rows of `spec.seeds` that a store, or `InMemory`, lacks in this cell; chunk by chunk."""
    for chunk in range(math.ceil(len(spec.seeds) / sink.chunk)):
        rows = sink.pending(cell, chunk)
        yield rows[rows < len(spec.seeds)]


class InMemory:
    """Results that are not stored."""

    def __init__(self, spec: Spec) -> None:
        runs = math.prod(spec.shape)
        require_memory(
            8 * runs * (spec.maxiter + 6), f"Holding {runs} runs", "pass out= to store them on disk"
        )
        self._spec, self.chunk = spec, len(spec.seeds)
        self._arrays = {
            name: np.full(shape(spec, name), fill, dtype)
            for name, (dtype, fill) in variables(spec.kind).items()
        }

    def pending(self, cell: Cell, chunk: int) -> Any:
        return np.arange(self.chunk)

    def write(self, cell: Cell, rows: Any, outcome: Outcome) -> None:
        for name in self._arrays.keys() - {"message"}:
            self._arrays[name][cell][rows] = outcome.arrays[name]
        for i, message in outcome.messages.items():
            self._arrays["message"][cell][rows[i]] = message

    def dataset(self) -> xr.Dataset:
        return frame(self._spec, **self._arrays)
