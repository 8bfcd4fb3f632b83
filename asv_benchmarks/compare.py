"""Compare two commits on a core set of the asv suite, and exit with 1 on a regression.

Each commit gets a process, and the two take turns on one core. A slow spell of the machine then
meets both alike, whereas asv measures one commit minutes after the other.
"""

import argparse
import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from asv_benchmarks.suite.timing import table

CHECKOUT = Path(__file__).parents[1]

_SLOWER, _WORSE, _MORE_STEPS = 1.2, 1.1, 1.05
# Each benchmark, and the ratio above which it has regressed.
CORE = {
    "kernels.Kernels.time_thousand_calls": _SLOWER,
    "kernels.Sampling.time_thousand_steps": _SLOWER,
    "methods.Methods.time_500_steps": _SLOWER,
    "minimize.Cost.time_10000_evaluations": _SLOWER,
    "solvers.Solvers.time_a_run": _SLOWER,
    "methods.Methods.track_steps_to_tolerance": _MORE_STEPS,
    "methods.Methods.track_final_norm": _WORSE,
    "minimize.Cost.track_evaluations_for_rosenbrock": _WORSE,
    "minimize.DrawnProblems.track_geometric_mean_score": _WORSE,
    "solvers.Solvers.track_gap": _WORSE,
}
_ROUNDS = 11
_TRIES = 3  # where its memory happens to lie can slow one process, so a slowdown must recur


class Row(NamedTuple):
    benchmark: str
    case: str
    before: float | str  # or the error that it raised
    after: float | str
    ratio: float

    @property
    def regressed(self) -> bool:
        """A benchmark that only the older commit cannot run is new, and no regression."""
        return isinstance(self.after, str) or self.ratio > CORE[self.benchmark]


class Server:
    """A process that runs this checkout's benchmarks on the package in `tree`."""

    def __init__(self, tree: Path, stack: contextlib.ExitStack) -> None:
        folders = tree, tree / "bindings", CHECKOUT / "asv_benchmarks"
        settings = json.loads((CHECKOUT / "asv.conf.json").read_text())["matrix"]["env_nobuild"]
        environment = {"NUMBA_CACHE_DIR": str(CHECKOUT / ".asv" / "kernels")} | os.environ
        environment |= {key: value for key, (value,) in settings.items()}
        environment["PYTHONPATH"] = os.pathsep.join(map(str, folders))
        command, pipe = [sys.executable, "-P", "-m", "measure"], subprocess.PIPE
        self._process = stack.enter_context(
            subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)
        )

    def send(self, *request: Any) -> None:
        print(json.dumps(request), file=self._process.stdin, flush=True)

    def receive(self) -> Any:
        assert self._process.stdout
        if not (line := self._process.stdout.readline()):
            raise SystemExit("A process of the comparison died; its error is above.")
        return json.loads(line)

    def ask(self, *request: Any) -> Any:
        self.send(*request)
        return self.receive()


def _measured(servers: Sequence[Server], benchmark: str, case: str) -> Row:
    for server in servers:  # both at once, since this compiles and is not timed
        server.send("prepare", benchmark, case)
    before, after = (server.receive() for server in servers)
    if isinstance(before, str) or isinstance(after, str):
        return Row(benchmark, case, before, after, float("nan"))
    if ".time_" not in benchmark:
        return Row(benchmark, case, before, after, after / before)
    rounds = [[server.ask("time") for server in servers] for _ in range(_ROUNDS)]
    ratio = statistics.median(second / first for first, second in rounds)
    return Row(benchmark, case, *map(statistics.median, zip(*rounds, strict=True)), ratio)


def compared(trees: Sequence[Path], benchmarks: Sequence[str] = tuple(CORE)) -> list[Row]:
    rows: dict[tuple[str, str], Row] = {}
    for _ in range(_TRIES):
        again = [key for key, row in rows.items() if row.regressed and ".time_" in row.benchmark]
        if rows and not again:
            break
        with contextlib.ExitStack() as stack:
            servers = [Server(tree, stack) for tree in trees]
            keys = again or [(b, case) for b in benchmarks for case in servers[1].ask("cases", b)]
            rows |= {key: _measured(servers, *key) for key in keys}
    return list(rows.values())


@contextlib.contextmanager
def _tree(commit: str | None) -> Iterator[Path]:
    if commit is None:
        yield CHECKOUT
        return
    found = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True)
    if found.returncode:
        print(f"{commit!r} is no commit of this checkout; see `git log`.", file=sys.stderr)
        raise SystemExit(2)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def main() -> int:
    parser = argparse.ArgumentParser("python -m asv_benchmarks.compare", description=__doc__)
    parser.add_argument("before", help="the older commit")
    parser.add_argument("after", nargs="?", help="the newer one; by default the working tree")
    arguments = parser.parse_args()
    with _tree(arguments.before) as before, _tree(arguments.after) as after:
        rows = compared([before, after])
    table((*Row._fields, ""), ((*row, "REGRESSED" * row.regressed) for row in rows))
    regressed, new = sum(row.regressed for row in rows), sum(type(r.before) is str for r in rows)
    print(f"\n{regressed} of {len(rows)} regressed. {new} could not run on {arguments.before}.")
    return int(regressed > 0)


if __name__ == "__main__":
    sys.exit(main())
