"""Ask and tell across processes, with nothing but files between them.

A controller writes the points that it wants and saves the run. A separate job, which could be
waiting in a batch queue, writes their gradients. The controller then loads the run and goes on.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import noisyqn as nq

JOB = """
import random, sys
random.seed(sys.argv[1])
for line in sys.stdin:
    x, y = map(float, line.split())
    print(x - 1 + random.gauss(0, 0.1), 10 * (y - 2) + random.gauss(0, 0.1))
"""


def run_job(number: int, points: Path, gradients: Path) -> None:
    with points.open() as source, gradients.open("w") as target:
        command = [sys.executable, "-c", JOB, str(number)]
        subprocess.run(command, stdin=source, stdout=target, check=True)


with tempfile.TemporaryDirectory() as folder:
    saved, points, gradients = (Path(folder, name) for name in ("run.npz", "x.txt", "g.txt"))
    run, jobs = nq.Minimizer([0.0, 0.0], max_evals=100), 0
    while not run.done:
        np.savetxt(points, run.ask())
        run.save(saved)  # the controller could exit here
        run_job(jobs := jobs + 1, points, gradients)
        run = nq.Minimizer.load(saved)
        run.tell(np.loadtxt(gradients, ndmin=2))

result = run.result()
print(f"After {jobs} jobs: x = {result.x.round(3)}; the minimiser is [1, 2].")
assert np.abs(result.x - [1, 2]).max() < 0.1
