"""The ASE optimiser, beside ASE's BFGS with exact forces."""

import numpy as np
import pytest

pytest.importorskip("ase")

from ase import Atoms, constraints
from ase.build import bulk
from ase.calculators.emt import EMT
from ase.calculators.mixing import SumCalculator
from ase.calculators.morse import MorsePotential
from ase.filters import FrechetCellFilter
from ase.io import read
from ase.optimize import BFGS

from asv_benchmarks.suite import rounds
from noisyqn.integrations.ase import NoisyQN

pytestmark = pytest.mark.frameworks


class Springs(MorsePotential):
    """Springs of length 1 between all atoms, and noise. It is far quicker than ASE's potentials."""

    def __init__(self, std=0.0, seed=0):
        super().__init__()
        self.std, self.rng, self.calls = std, np.random.default_rng(seed), 0

    def calculate(self, atoms, properties, changes):
        self.atoms, self.calls = atoms.copy(), self.calls + 1
        ways = atoms.positions[:, None] - atoms.positions
        lengths = np.linalg.norm(ways, axis=2) + np.eye(len(atoms))
        forces = -10 * (ways * (1 - 1 / lengths)[..., None]).sum(axis=1)
        noise = self.rng.normal(0, self.std, forces.shape)
        self.results = {"energy": 2.5 * ((lengths - 1) ** 2).sum(), "forces": forces + noise}


def cluster(std=0.0, *more):
    positions = [[0, 0, 0], [1, 0, 0], [0.5, 0.9, 0], [0.6, 0.2, 1], [0.4, 0.4, -0.9]]
    held = [constraints.FixAtoms([0, 1, 2]), *more]
    return Atoms("H5", positions, calculator=Springs(std), constraint=held)


def relaxed(atoms):
    assert BFGS(atoms, logfile=None).run(fmax=1e-6)
    return atoms


def true_fmax(atoms):
    (atoms := atoms.copy()).calc = Springs()
    return np.linalg.norm(atoms.get_forces(), axis=1).max()


def test_it_reaches_an_fmax_below_the_noise_which_bfgs_does_not(tmp_path):
    ours, theirs, seen = cluster(0.1), cluster(0.1), []
    files = {"logfile": tmp_path / "log", "trajectory": str(tmp_path / "run.traj")}
    with NoisyQN(ours, **files) as optimizer:
        optimizer.attach(lambda: seen.append(ours.get_positions()))
        assert optimizer.run(fmax=0.03, steps=2000)
        assert optimizer.converged()
    assert true_fmax(ours) < 0.03
    frames = read(files["trajectory"], ":")
    assert len(frames) == len(seen) == optimizer.nsteps >= ours.calc.calls >= len(frames) - 1
    np.testing.assert_array_equal(frames[-1].positions, optimizer.result().x)
    np.testing.assert_array_equal(frames[-1].positions, ours.positions)
    assert files["logfile"].read_text().splitlines()[-1] == optimizer.result().message
    assert not BFGS(theirs, logfile=None).run(fmax=0.03, steps=100)


def test_fixed_atoms_have_no_error_and_are_no_symmetry():
    atoms = cluster(0.05, constraints.FixCartesian(4, [True, False, False]))
    optimizer = NoisyQN(atoms, logfile=None)
    optimizer.run(fmax=0, steps=1500)
    result, free = optimizer.result(), np.arange(15).reshape(5, 3) > 8
    free[4, 0] = False
    assert "symmetry" not in result.message
    np.testing.assert_array_equal(atoms.positions[~free], cluster().positions[~free])
    assert (result.x_stderr[~free] == 0).all()
    assert 0 < result.x_stderr[free].min() <= result.x_stderr[free].max() < 0.005


HELD = {
    "plane": lambda: constraints.FixedPlane(3, [1, 2, 3]),
    "line": lambda: constraints.FixedLine(3, [1, 1, 3]),
    "bond": lambda: constraints.FixBondLength(3, 4),
    "spring": lambda: constraints.Hookean(3, (0, 0, 2), 2.0, 0.1),
}


@pytest.mark.parametrize("std", [0, 0.02])
@pytest.mark.parametrize("name", HELD)
def test_other_constraints_lead_to_the_minimum_that_bfgs_finds(name, std):
    atoms = cluster(std, HELD[name]())
    optimizer = NoisyQN(atoms, logfile=None)
    assert optimizer.run(fmax=0.02, steps=1000)
    for found in atoms.positions, optimizer.result().x:
        np.testing.assert_allclose(found, relaxed(cluster(0, HELD[name]())).positions, atol=0.01)


def test_a_cell_filter():
    ours, theirs = (bulk("Cu", a=3.7) for _ in range(2))
    ours.calc, theirs.calc = EMT(), EMT()
    assert NoisyQN(FrechetCellFilter(ours), logfile=None).run(fmax=1e-3, steps=200)
    relaxed(FrechetCellFilter(theirs))
    np.testing.assert_allclose(ours.cell, theirs.cell, atol=1e-3)


def test_the_cache_of_a_sum_of_calculators_does_not_hide_the_noise():
    atoms = cluster()
    atoms.calc = SumCalculator([part := Springs(0.1)])
    (optimizer := NoisyQN(atoms, logfile=None)).run(fmax=0, steps=30)
    assert optimizer.result().njev <= part.calls <= 30


@pytest.mark.parametrize("saved", [False, True])
def test_a_second_run_goes_on_with_a_smaller_fmax(saved, tmp_path):
    options = {"logfile": None, "checkpoint": tmp_path / "run.npz" if saved else None}
    optimizer = NoisyQN(atoms := cluster(0.05), **options)
    assert not optimizer.run(fmax=0.2, steps=1)
    assert optimizer.run(fmax=0.2)
    before, calls = optimizer.result().njev, 0 if saved else atoms.calc.calls
    if saved:  # the same script, run again
        optimizer = NoisyQN(atoms := cluster(0.05), **options)
    assert optimizer.run(fmax=0.05)
    assert true_fmax(atoms) < 0.05
    assert optimizer.result().njev - before == pytest.approx(atoms.calc.calls - calls, abs=1)


def test_atoms_that_were_moved_start_a_new_run():
    optimizer = NoisyQN(atoms := cluster(), logfile=None)
    assert optimizer.run(fmax=1e-3)
    atoms.positions += 5
    assert optimizer.run(fmax=1e-4)
    np.testing.assert_allclose(atoms.positions, relaxed(cluster()).positions + 5, atol=1e-3)


def test_misuse_is_named():
    with pytest.raises(ValueError, match=r"atoms\.calc"):
        NoisyQN(Atoms("H2")).run()
    with pytest.raises(ValueError, match="fmax must"):
        NoisyQN(cluster()).run(fmax=-1)
    with pytest.raises(RuntimeError, match=r"call run\(\)"):
        NoisyQN(cluster()).result()


@pytest.mark.parametrize("noise", rounds.NOISES)
def test_ten_calls_on_a_slab_gain_about_as_much_as_with_bfgs(noise):
    ours, theirs = np.median([rounds.energies_left(noise, 10, seed) for seed in range(5)], axis=0)
    assert ours < 2 * theirs
