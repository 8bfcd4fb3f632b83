"""The process that `compare` starts for each commit. It answers each line of JSON with another."""

import contextlib
import functools
import importlib
import itertools
import json
import math
import sys
import time
import timeit
from typing import Any

from suite.timing import one_core

_SECONDS = 0.02  # of one timing, at least


def _found(benchmark: str) -> tuple[Any, str, dict[str, tuple[Any, ...]]]:
    """Its class, its method, and its parameters by their text."""
    module, name, method = benchmark.split(".")
    suite = getattr(importlib.import_module(f"suite.{module}"), name)
    grid = getattr(suite, "params", ())
    cases = itertools.product(*(grid if isinstance(grid, tuple) else [grid]))
    return suite, method, {", ".join(map(str, case)): case for case in cases}


class Requests:
    def cases(self, benchmark: str) -> list[str]:
        return list(_found(benchmark)[2])

    def prepare(self, benchmark: str, case: str) -> float | str:
        """Set it up and run it. Return what it tracks, or its seconds, or its error."""
        try:
            suite, method, cases = _found(benchmark)
            instance = suite()
            getattr(instance, "setup", lambda *_: None)(*cases[case])
            work = functools.partial(getattr(instance, method), *cases[case])
            if (tracked := work()) is not None:
                return float(tracked) if 0 < tracked < math.inf else f"it gave {tracked}"
        except Exception as error:
            return f"{error!r:.80}"
        self._timer = timeit.Timer(work, timer=time.process_time)
        self._number = math.ceil(_SECONDS / (seconds := max(self._timer.timeit(1), 1e-6)))
        return seconds

    def time(self) -> float:
        with one_core():
            return self._timer.timeit(self._number) / self._number


if __name__ == "__main__":
    requests = Requests()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        with contextlib.redirect_stdout(sys.stderr):
            answer = getattr(requests, name)(*arguments)
        print(json.dumps(answer), flush=True)
