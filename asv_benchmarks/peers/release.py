"""This checkout against an earlier commit: the default path, and `noisyqn paper`."""

import contextlib
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from asv_benchmarks.peers.timing import in_turns, one_core, seconds, table

RELEASE = "e701224"  # 0.1.0
CHECKOUT = Path(__file__).parents[2]

# Reads an expression a line, and answers with its seconds. It must run on every release.
_SERVER = """
import functools, sys, time
import noisyqn as nq

@functools.cache
def problem(n):
    return nq.problems.cutest(n) if isinstance(n, str) else nq.problems.random_quadratic(n=n)

def study(method, n, seeds, kind="gaussian", **options):
    noise = kind and f"{kind}:std=1e-2"
    nq.study.run(problem(n), method, noise, seeds, workers=1, progress=False, **options)

def simulate(method, n, runs, **options):
    for seed in range(runs):
        nq.simulate(problem(n), method, noise="gaussian:std=1e-2", seed=seed, **options)

for line in sys.stdin:
    began = time.perf_counter()
    eval(line)
    print(time.perf_counter() - began, flush=True)
"""

CASES = {
    "ml-bfgs, many seeds": "study('ml-bfgs', 100, 96)",
    "ml-bfgs, n = 4": "study('ml-bfgs', 4, 384)",
    "cg, n = 20": "study('cg', 20, 192)",
    "ml-bfgs, n = 1,000": "study('ml-bfgs', 1000, 4)",
    "ml-bfgs, uniform noise": "study('ml-bfgs', 100, 16, 'uniform')",
    "ml-bfgs, Student-t noise": "study('ml-bfgs', 100, 4, 'student-t')",
    "ml-bfgs, sparse": "study('ml-bfgs', 'DIXON3DQ_n1000', 8)",
    "cg, no noise": "study('cg', 100, 192, None)",
    "bfgs": "study('bfgs', 100, 12)",
    "l-bfgs": "study('l-bfgs', 100, 48)",
    "ds-qn": "study('ds-qn', 100, 12)",
    "lm-ccqn": "study('lm-ccqn', 100, 12)",
    "lm-ccqn, n = 10": "study('lm-ccqn', 10, 32)",
    "ccqn": "study('ccqn', 100, 4)",
    "ccqn, β = 0.05": "study('ccqn:beta=0.05', 100, 4)",
    "ccqn, far from its answer": "study('ccqn', 'TESTQUAD_n1000', 1, maxiter=250)",
    "a study of one run": "study('ml-bfgs', 100, 1)",
    "one `simulate`": "simulate('ml-bfgs', 100, 30)",
    "one `simulate`, n = 4": "simulate('ml-bfgs', 4, 100)",
    "`simulate` with a callback": "simulate('ml-bfgs', 100, 1, callback=id)",
}


def environment(tree: Path) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (tree, tree / "bindings")))}


@contextlib.contextmanager
def server(tree: Path) -> Iterator[Callable[[str], float]]:
    """A function that times an expression, in a process that runs this tree's code."""
    command, pipe = [sys.executable, "-P", "-c", _SERVER], subprocess.PIPE
    with subprocess.Popen(command, env=environment(tree), stdin=pipe, stdout=pipe) as process:

        def ask(expression: str) -> float:
            assert process.stdin
            assert process.stdout
            process.stdin.write(f"{expression}\n".encode())
            process.stdin.flush()
            return float(process.stdout.readline())

        yield ask


def paper(tree: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-P", "-m", "noisyqn", "paper", "--out", out]
        run = partial(subprocess.run, env=environment(tree), capture_output=True, check=True)
        return seconds(partial(run, command))


def medians(rounds: list[list[float]], unit: float = 1.0) -> tuple[float, float, float]:
    """Of our times, of theirs, and of theirs over ours in the same round."""
    ours, theirs = (statistics.median(times) / unit for times in zip(*rounds, strict=True))
    return ours, theirs, statistics.median(second / first for first, second in rounds)


def default_path(
    trees: Sequence[Path], cases: dict[str, str], processes: int = 8, rounds: int = 7
) -> list[tuple[str, float, float, float]]:
    """Where its memory happens to lie changes a process's speed by 5%, so several are pooled."""
    times: dict[str, list[list[float]]] = {name: [] for name in cases}
    for _ in range(processes):
        with one_core(), server(trees[0]) as first, server(trees[1]) as second:
            for name, work in cases.items():
                times[name] += in_turns([partial(first, work), partial(second, work)], rounds)
    return [(name, *medians(times[name], unit=1e-3)) for name in cases]


def main(commit: str = RELEASE) -> None:
    archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        trees = CHECKOUT, Path(folder)
        table(("work", "now, ms", f"{commit}, ms", "ratio"), default_path(trees, CASES))
        found = medians(in_turns([partial(paper, tree) for tree in trees], rounds=3))
        table(("work", "now, s", f"{commit}, s", "ratio"), [("`noisyqn paper`", *found)])
