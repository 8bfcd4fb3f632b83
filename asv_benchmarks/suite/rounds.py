"""`minimize` with few rounds of many samples, and with very few calls."""

import functools
from typing import Any, ClassVar

import numpy as np

import noisyqn as nq
from noisyqn.problems.workloads import HELD_OUT, TUNING

BATCH, ROUNDS = 32, (10, 30, 100)
_LEFT_OUT = ("atoms, copper",)


def names() -> list[str]:
    """The workloads with up to 60 variables, but for copper, whose gradient is slow."""
    found = (name for name in (*TUNING, *HELD_OUT) if name not in _LEFT_OUT)
    return [name for name in found if nq.problems.workload(name).n <= 60]


def score(name: str, rounds: int, seed: int, batch: int = BATCH) -> float:
    workload, calls = nq.problems.workload(name), rounds * batch
    with np.errstate(all="ignore"):
        result = nq.minimize(workload.stream(seed), workload.x0, batch=batch, max_evals=calls)
    return workload.score(result.x, calls)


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
