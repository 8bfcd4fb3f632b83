"""`minimize` with few rounds of many samples, and with very few calls."""

import functools
import importlib.util
import time
from typing import Any, ClassVar

import numpy as np

import noisyqn as nq
from noisyqn.problems._local_minimum import NotFoundError
from noisyqn.problems.workloads import HELD_OUT, TUNING

BATCH, ROUNDS = 32, (10, 30, 100)
NOISES = 0.02, 0.1  # eV/Å
_LEFT_OUT = ("atoms, copper",)


def names() -> list[str]:
    """The workloads with up to 60 variables, but for copper, whose gradient is slow."""
    found = (name for name in (*TUNING, *HELD_OUT) if name not in _LEFT_OUT)
    return [name for name in found if nq.problems.workload(name).n <= 60]


def score(name: str, rounds: int, seed: int, batch: int = BATCH) -> float:
    workload, calls = nq.problems.workload(name), rounds * batch
    with np.errstate(all="ignore"):
        result = nq.minimize(workload.stream(seed), workload.x0, batch=batch, max_evals=calls)
    return scored(name, result.x, calls)


def scored(name: str, x: np.ndarray, calls: int) -> float:
    """Above the minimum that x lies in, or else above the one that x0 lies in."""
    workload = nq.problems.workload(name)
    try:
        # From a poor x, the exact method may stop on a plateau and call that a minimum.
        return workload.score(x, calls) or workload.score(x, calls, workload.best)
    except NotFoundError:
        return workload.score(x, calls, workload.best)


class Rounds:
    params: ClassVar = list(ROUNDS)
    param_names: ClassVar = ["rounds of 32"]
    timeout = 300

    def setup_cache(self) -> dict[int, float]:
        """In one process, which finds each workload's minimum once."""
        convex = [name for name in names() if nq.problems.workload(name).convex]
        return {k: float(np.median([score(name, k, 0) for name in convex])) for k in ROUNDS}

    def track_median_score(self, scores: dict[int, float], rounds: int) -> float:
        return scores[rounds]

    track_median_score.unit = "× tr(H⁻¹Σ)/2N"


def busy_share(workers: int = 16, rounds: int = 15, seconds: float = 0.2) -> float:
    """The share of the time that Dask's workers spend in a gradient that sleeps."""
    from distributed import Client

    def gradient(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        time.sleep(seconds)
        return x - 1 + rng.normal(size=len(x))

    local = {
        "processes": False,
        "protocol": "tcp",
        "dashboard_address": None,
        "set_as_default": False,
    }
    options = {"args": (np.random.default_rng(0),), "batch": workers}
    nq.minimize(lambda x, rng: rng.normal(x), np.ones(5), max_evals=1000, **options)  # compiles
    with Client(n_workers=1, threads_per_worker=workers, host="127.0.0.1", **local) as client:
        began = time.perf_counter()
        calls = rounds * workers
        result = nq.minimize(gradient, np.zeros(5), executor=client, max_evals=calls, **options)
        return result.njev * seconds / workers / (time.perf_counter() - began)


def slab(seed: int, noise: float) -> Any:
    """A rattled platinum slab on a fixed layer. Each force has this error, in eV/Å."""
    from ase.build import fcc111
    from ase.calculators.emt import EMT
    from ase.constraints import FixAtoms

    rng = np.random.default_rng([seed, 1])

    class Noisy(EMT):
        def calculate(self, *args: Any, **kwargs: Any) -> None:
            super().calculate(*args, **kwargs)
            forces = self.results["forces"]
            self.results["forces"] = forces + rng.normal(0, noise, forces.shape)

    atoms = fcc111("Pt", (2, 2, 3), vacuum=6.0)
    atoms.set_constraint(FixAtoms(range(4)))
    atoms.rattle(0.1, seed=seed)
    atoms.calc = Noisy()
    return atoms


@functools.cache
def _least_energy() -> float:
    from ase.optimize import BFGS

    BFGS(atoms := slab(0, 0.0), logfile=None).run(fmax=1e-5)
    return float(atoms.get_potential_energy())


def energies_left(noise: float, calls: int, seed: int) -> tuple[float, float]:
    """Ours and that of ASE's BFGS, in eV. The first call of BFGS is no step."""
    from ase.optimize import BFGS

    from noisyqn.integrations.ase import NoisyQN

    ours, theirs = slab(seed, noise), slab(seed, noise)
    NoisyQN(ours, logfile=None).run(fmax=0, steps=calls)
    BFGS(theirs, logfile=None).run(fmax=0, steps=calls - 1)
    least = _least_energy()
    return ours.get_potential_energy() - least, theirs.get_potential_energy() - least


class Slab:
    params: ClassVar = list(NOISES)
    param_names: ClassVar = ["force noise"]

    def setup(self, noise: float) -> None:
        if importlib.util.find_spec("ase") is None:
            raise NotImplementedError  # asv skips it

    def track_energy_after_10_calls(self, noise: float) -> float:
        ours, theirs = np.median([energies_left(noise, 10, seed) for seed in range(5)], axis=0)
        return float(ours / theirs)

    track_energy_after_10_calls.unit = "× that which ASE's BFGS leaves"
