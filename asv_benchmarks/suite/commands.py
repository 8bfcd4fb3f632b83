"""Whole programs, each in a new process: starting up, compiling, and `noisyqn paper`."""

import os
import subprocess
import sys
import tempfile
from typing import ClassVar

FIRST_RESULT = "-c", "import noisyqn; noisyqn.simulate('random')"


def processor_seconds(*arguments: str, cold: bool = False) -> float:
    """Of Python with these arguments, and of the processes that it starts."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        before, command = os.times(), [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
        after = os.times()
    user = after.children_user - before.children_user
    return user + after.children_system - before.children_system


class StartUp:
    unit: ClassVar = "seconds"

    def track_import(self) -> float:
        return min(processor_seconds("-c", "import noisyqn") for _ in range(5))

    def track_help(self) -> float:
        return min(processor_seconds("-m", "noisyqn", "--help") for _ in range(5))

    def track_first_result(self) -> float:
        return min(processor_seconds(*FIRST_RESULT) for _ in range(3))

    def track_cold_compile(self) -> float:
        return processor_seconds(*FIRST_RESULT, cold=True)


class Paper:
    unit: ClassVar = "seconds"
    timeout = 900

    def setup(self) -> None:
        """Compile what it needs."""
        import noisyqn as nq

        for reduced in (False, True):
            methods, noise = ["ml-bfgs", "lm-ccqn", "minimize"], "gaussian:std=1"
            nq.study.run("random", methods, noise, 1, maxiter=20, reduced=reduced, progress=False)

    def track_whole_run(self) -> float:
        return processor_seconds("-m", "noisyqn", "paper")
