"""Time and memory at ten times the usual size, and what the compiled loop consists of."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import noisyqn as nq
from asv_benchmarks.suite import inputs
from asv_benchmarks.suite.inputs import NOISE
from asv_benchmarks.suite.timing import one_core, race, table

# Run where the cache is cold, because cached code has no assembly to inspect.
ASSEMBLY = """
import re, noisyqn as nq
from qncore.simulation import loop
nq.simulate("random", "ccqn")
text = loop.iterate.inspect_asm(loop.iterate.signatures[0])
kernel = r"^_ZN6qncore\\d+\\D+\\d+(\\w+?)B\\S*:$(.*?)^.Lfunc_end"
for name, body in re.findall(kernel, text, re.S | re.M):
    wide = len(re.findall(r"(?:fmadd|mul|add|xor)\\w*\\s.*[yz]mm", body))
    if wide >= 10 or re.search("alloc", body, re.I):
        print(name, wide, len(re.findall("alloc", body, re.I)))
"""
PEAK = """
import resource, sys, noisyqn as nq
nq.study.run("random", "ml-bfgs", "gaussian:std=1e-2", int(sys.argv[1]), sys.argv[2])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth() -> Iterator[tuple[Any, ...]]:
    def run(method: str, problem: nq.Quadratic, **options: Any) -> Callable[[], Any]:
        return partial(nq.simulate, problem, method, noise=NOISE, **options)

    small, large, dense = (
        inputs.laplacian(100),
        inputs.laplacian(316),
        nq.problems.random_quadratic(),
    )
    study = partial(nq.study.run, dense, "ml-bfgs", NOISE, workers=1, progress=False)
    pairs = {
        f"n, 10⁴ to 10⁵, {method}": [run(method, problem, maxiter=50) for problem in (small, large)]
        for method in ("cg", "ml-bfgs", "lm-ccqn")
    }
    pairs["S, 20 to 200, lm-ccqn"] = [run("lm-ccqn", dense, samples=s) for s in (20, 200)]
    pairs["K, 10 to 100, lm-ccqn"] = [run(f"lm-ccqn:window={k}", dense) for k in (10, 100)]
    pairs["seeds, 300 to 3,000, in memory"] = [partial(study, seeds=k) for k in (300, 3000)]
    for name, (usual, tenfold) in pairs.items():
        seconds, sizes = (
            race({"usual": usual, "tenfold": tenfold}, 3),
            (peak_bytes(usual), peak_bytes(tenfold)),
        )
        vectors = sizes[1] / (8 * large.n) if name.startswith("n,") else ""
        yield name, seconds["tenfold"] / seconds["usual"], sizes[1] / sizes[0], vectors


def python(program: str, *arguments: str, **environment: str) -> str:
    command = [sys.executable, "-c", program, *arguments]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def main() -> None:
    with one_core():
        table(("ten times", "time ×", "memory ×", "vectors of length n held"), growth())
    with tempfile.TemporaryDirectory() as folder:
        peaks = (
            (f"{k:,}", int(python(PEAK, str(k), f"{folder}/{k}")) / 1e3) for k in (10**4, 10**5)
        )
        table(("runs stored", "peak resident MB"), peaks)
        rows = map(str.split, python(ASSEMBLY, NUMBA_CACHE_DIR=folder).splitlines())
        table(("kernel", "vector arithmetic instructions", "calls that allocate"), rows)
