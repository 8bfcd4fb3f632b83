"""Time and memory of `load` against NumPy and SciPy, at a usual size and ten times it."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import noisyqn as nq
from asv_benchmarks.suite.files import PEERS, write
from asv_benchmarks.suite.timing import race, table

SIZES = (("csv", 2000), ("csv", 6325), ("mtx", 10**6), ("mtx", 10**7))
PROGRAMS = {
    "ours": "import noisyqn; noisyqn.problems.load(path)",
    "csv": "import numpy; numpy.loadtxt(path, delimiter=',')",
    "mtx": "import scipy.io; scipy.io.mmread(path, spmatrix=False)",
}


def peak_megabytes(reader: str, path: Path) -> float:
    """The peak resident memory of a new process, imports included. Only Linux reports it so."""
    program = f"path = {str(path)!r}; {PROGRAMS[reader]}; print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", program], text=True)
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def compare(kind: str, path: Path, rounds: int = 3) -> tuple[Any, ...]:
    readers = {"ours": partial(nq.problems.load, path), "peer": partial(PEERS[kind], path)}
    ours, peer = race(readers, rounds).values()
    memory = peak_megabytes("ours", path), peak_megabytes(kind, path)
    return path.stat().st_size / 1e6, ours, peer, ours / peer, *memory, memory[0] / memory[1]


def main() -> None:
    header = (
        "format",
        "n",
        "file MB",
        "ours s",
        "peer s",
        "time ×",
        "ours MB",
        "peer MB",
        "memory ×",
    )
    with tempfile.TemporaryDirectory() as folder:
        table(
            header, ((kind, f"{n:,}", *compare(kind, write(folder, kind, n))) for kind, n in SIZES)
        )
