"""Relax a copper cluster in ASE when its forces are noisy, as those of quantum Monte Carlo are."""

import numpy as np
from ase.calculators.emt import EMT
from ase.cluster import Icosahedron
from ase.optimize import BFGS

import noisyqn as nq

atoms = Icosahedron("Cu", noshells=2)
atoms.rattle(0.1, seed=0)
atoms.calc = EMT()
start, rng = atoms.get_positions(), np.random.default_rng(0)


def gradient(positions: np.ndarray) -> np.ndarray:
    atoms.set_positions(positions)
    return -atoms.get_forces() + rng.normal(0, 0.05, positions.shape)  # in eV/Å


def energy(positions: np.ndarray) -> float:
    atoms.set_positions(positions)
    return atoms.get_potential_energy()


result = nq.minimize(gradient, start, max_step=0.2, max_evals=300)  # positions have shape (13, 3)
print(result.message)

atoms.set_positions(start)
BFGS(atoms, logfile=None).run(fmax=1e-4)
least = atoms.get_potential_energy()
print(f"Above the minimum that exact forces give: {energy(start) - least:.3f} eV at the start,")
print(f"{energy(result.x) - least:.5f} eV after {result.njev} noisy force evaluations.")
assert energy(result.x) - least < 1e-3
