"""Whole runs through the public interface: time, memory, and the numbers they reach."""

import shutil
import tempfile
import time
from typing import ClassVar

import numpy as np

import noisyqn as nq
from noisyqn.methods._methods import METHODS

from . import inputs
from .inputs import LOWER, NOISE

timer = time.process_time


class Methods:
    params: ClassVar = [*METHODS, "lm-ccqn:beta=0.05"]
    param_names: ClassVar = ["method"]

    def setup(self, method: str) -> None:
        self.problem = nq.problems.random_quadratic()
        nq.simulate(self.problem, method, maxiter=2)

    def time_500_steps(self, method: str) -> None:
        nq.simulate(self.problem, method, noise=NOISE)

    def track_steps_to_tolerance(self, method: str) -> float:
        data = nq.study.run(self.problem, method, "gaussian:std=1e-6", 8, tol=1e-4, progress=False)
        return float(data.nit.mean())

    def track_final_norm(self, method: str) -> float:
        runs = (nq.simulate(self.problem, method, noise=NOISE, seed=seed) for seed in range(30))
        return float(np.exp(np.mean([np.log(run.grad_norms[-1]) for run in runs])))

    track_steps_to_tolerance.unit = "steps"
    track_final_norm.unit = "gradient norm"


class Sparse:
    params: ClassVar = ["cg", "ml-bfgs", "l-bfgs", "lm-ccqn"]
    param_names: ClassVar = ["method"]

    def setup(self, method: str) -> None:
        self.problem = inputs.laplacian(316)
        nq.simulate(self.problem, method, maxiter=2)

    def time_20_steps(self, method: str) -> None:
        nq.simulate(self.problem, method, noise=NOISE, maxiter=20)

    def peakmem_20_steps(self, method: str) -> None:
        self.time_20_steps(method)


class Subproblem:
    params: ClassVar = (["exact", "ipopt"], [0, 1])
    param_names: ClassVar = ["solver", "drop"]

    def setup(self, solver: str, drop: int) -> None:
        self.cases = inputs.interior(inputs.subproblems(10))[:5]
        self.time_five_solves(solver, drop)

    def time_five_solves(self, solver: str, drop: int) -> None:
        for a, b in self.cases:
            nq.csa.solve(a, b, lower=LOWER, drop=drop, solver=solver)


class Study:
    params: ClassVar = [False, True]
    param_names: ClassVar = ["stored"]

    def setup(self, stored: bool) -> None:
        self.folder = tempfile.mkdtemp()
        nq.study.run("random:n=2", "cg", seeds=1, out=self.folder + "/warm")

    def teardown(self, stored: bool) -> None:
        shutil.rmtree(self.folder)

    def time_1000_runs(self, stored: bool) -> None:
        out = tempfile.mkdtemp(dir=self.folder) if stored else None
        nq.study.run("random", ["cg", "ml-bfgs"], NOISE, 500, out, workers=1, progress=False)

    def peakmem_1000_runs(self, stored: bool) -> None:
        self.time_1000_runs(stored)


class Reduced:
    params: ClassVar = (["ml-bfgs", "lm-ccqn", "ccqn:beta=0.05"], [100, 500])
    param_names: ClassVar = ["method", "n"]

    def setup(self, method: str, n: int) -> None:
        self.problem = nq.problems.random_quadratic(n=n)
        nq.study.run(self.problem, method, NOISE, 1, maxiter=1, reduced=True, progress=False)

    def run(self, method: str) -> np.ndarray:
        seeds = {"ml-bfgs": 64, "lm-ccqn": 16}.get(method, 3)
        options = {"workers": 1, "reduced": True, "progress": False}
        return nq.study.run(self.problem, method, NOISE, seeds, **options).grad_norm.values

    def time_study(self, method: str, n: int) -> None:
        self.run(method)

    def track_final_norm(self, method: str, n: int) -> float:
        return float(np.exp(np.log(self.run(method)[..., -1]).mean()))

    track_final_norm.unit = "gradient norm"


class Sizes:
    params: ClassVar = ["ml-bfgs, n = 4", "bfgs, n = 600"]
    param_names: ClassVar = ["case"]

    def setup(self, case: str) -> None:
        method, n = case.split(", n = ")
        self.study = nq.problems.random_quadratic(n=int(n)), method, NOISE, 1 + 1000 // int(n)
        nq.study.run(*self.study, maxiter=1, progress=False)

    def time_study(self, case: str) -> None:
        nq.study.run(*self.study, workers=1, progress=False)
