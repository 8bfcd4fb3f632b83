"""Reading a problem's file, beside the library's own reader."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import scipy.io

import noisyqn as nq

from . import inputs

timer = time.process_time

PEERS: dict[str, Callable[[Path], Any]] = {
    "csv": lambda path: np.loadtxt(path, delimiter=","),
    "mtx": lambda path: scipy.io.mmread(path, spmatrix=False),
}


def write(folder: str, kind: str, n: int) -> Path:
    """A dense matrix with all its digits as CSV, or a Laplacian in Matrix Market format."""
    path = Path(folder, f"H.{kind}")
    if kind == "csv":
        half = np.random.default_rng(0).standard_normal((n, n))
        np.savetxt(path, half + half.T, delimiter=",")
    else:
        scipy.io.mmwrite(path, inputs.laplacian(round(n**0.5)).H, symmetry="symmetric")
    return path


def _peak_bytes(read: Callable[[Path], Any], path: Path) -> int:
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Load:
    params: ClassVar = list(PEERS)
    param_names: ClassVar = ["format"]
    sizes: ClassVar = {"csv": 500, "mtx": 100_000}

    def setup(self, kind: str) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.path = write(self.folder.name, kind, self.sizes[kind])

    def teardown(self, _: str) -> None:
        self.folder.cleanup()

    def time_load(self, _: str) -> None:
        nq.problems.load(self.path)

    def time_the_librarys_reader(self, kind: str) -> None:
        PEERS[kind](self.path)

    def track_memory_over_the_librarys(self, kind: str) -> float:
        return _peak_bytes(nq.problems.load, self.path) / _peak_bytes(PEERS[kind], self.path)

    track_memory_over_the_librarys.unit = "ratio"
