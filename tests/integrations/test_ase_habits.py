"""What users of ASE do to an optimiser, beside ASE's BFGS."""

import shutil
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("ase")

from ase import Atoms, constraints
from ase.build import add_adsorbate, bulk, fcc100
from ase.calculators.emt import EMT
from ase.calculators.lj import LennardJones
from ase.calculators.qmmm import SimpleQMMM
from ase.filters import FrechetCellFilter, StrainFilter, UnitCellFilter
from ase.io import read
from ase.mep import NEB
from ase.optimize import BFGS
from ase.optimize.basin import BasinHopping

from integrations.test_ase import Springs, cluster, relaxed, true_fmax
from noisyqn.integrations.ase import NoisyQN

pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("error::UserWarning")]


class NoisyEMT(EMT):
    def __init__(self, std=0.0, seed=0):
        super().__init__()
        self.std, self.rng = std, np.random.default_rng(seed)

    def calculate(self, *args, **kwargs):
        super().calculate(*args, **kwargs)
        for name, std in ("forces", self.std), ("stress", self.std / 40):
            if (value := self.results.get(name)) is not None:
                self.results[name] = value + self.rng.normal(0, std, value.shape)


class Pulled(Springs):
    """Its setting is in no place that ASE knows of."""

    pull = 0.0

    def calculate(self, *args):
        super().calculate(*args)
        self.results["forces"][3, 0] += self.pull


def slab(calculator):
    atoms = fcc100("Cu", (1, 1, 3), vacuum=6.0)
    atoms.set_constraint(constraints.FixAtoms([0]))
    atoms.calc = calculator
    return atoms


def strained(std=0.0):
    atoms = bulk("Cu", orthorhombic=True, a=3.65)
    atoms.set_cell(atoms.cell.array @ np.diag([1.04, 0.98, 1]), scale_atoms=True)
    atoms.rattle(0.05)
    atoms.calc = NoisyEMT(std)
    return atoms


def largest(target):
    return np.linalg.norm(target.get_forces(), axis=1).max()


CHANGES = {
    "calculator": lambda a: setattr(a, "calc", LennardJones(sigma=2.4, epsilon=0.4, rc=6)),
    "parameter": lambda a: (a.calc.set(sigma=2.35), a.calc.reset()),
    "cell": lambda a: a.set_cell(a.cell * [1.05, 1.05, 1]),
    "element": lambda a: a.numbers.put(2, 79),
    "spring": lambda a: a.constraints.append(constraints.Hookean(2, (0, 0, 1, -9), 1.0)),
    "pressure": lambda f: setattr(f, "scalar_pressure", 0.05),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_second_run_follows_a_change(name):
    ends = []
    for kind in BFGS, NoisyQN:
        atoms = slab(LennardJones(sigma=2.3, rc=6, smooth=True) if name == "parameter" else EMT())
        target = FrechetCellFilter(atoms := strained()) if name == "pressure" else atoms
        assert (optimizer := kind(target, logfile=None)).run(1e-3, 200)
        CHANGES[name](target)
        assert not optimizer.converged()
        assert optimizer.run(1e-3, 200)
        assert largest(target) < 1e-3
        ends.append(target.get_potential_energy())
    assert ends[1] == pytest.approx(ends[0], abs=1e-4)


@pytest.mark.parametrize("std", [0, 0.05])
@pytest.mark.parametrize("steps", [1, 1000])
def test_a_change_that_only_the_forces_show_is_followed(std, steps):
    (atoms := cluster()).calc = Pulled(std)
    assert (optimizer := NoisyQN(atoms, logfile=None)).run(0.05)
    atoms.calc.pull = 1.0
    assert any(optimizer.run(0.05, steps) for _ in range(1000 // steps))
    atoms.calc.std, atoms.calc.results = 0.0, {}
    assert largest(atoms) < 0.05


def test_a_change_within_a_run_is_followed():
    optimizer = NoisyQN(atoms := cluster(), logfile=None)
    optimizer.attach(lambda: atoms.constraints.append(constraints.FixAtoms([3])), -5)
    assert optimizer.run(1e-3)
    assert true_fmax(atoms) < 1e-3 < np.abs(atoms.get_forces(apply_constraint=False)[3]).max()


def test_a_change_before_each_step_is_named():
    optimizer = NoisyQN(atoms := cluster(), logfile=None)
    with pytest.warns(UserWarning, match="no progress"):
        [(optimizer.run(0.01, 1), atoms.rattle(0.01)) for _ in range(4)]


@pytest.mark.parametrize("std", [0, 0.05])
@pytest.mark.parametrize("steps", [1, 2, 3])
def test_short_runs_add_up_to_a_long_one(steps, std):
    whole = cluster(std)
    assert NoisyQN(whole, logfile=None).run(0.05)
    optimizer = NoisyQN(atoms := cluster(std), logfile=None)
    assert any(optimizer.run(0.05, steps) for _ in range(500))
    assert true_fmax(atoms) < 0.05
    if steps == 1 or not std:  # or else the evaluations at the answer draw noise too
        np.testing.assert_array_equal(atoms.positions, whole.positions)


@pytest.mark.parametrize("kind", [BFGS, NoisyQN])
@pytest.mark.parametrize("steps", [0, 100])
def test_a_relaxed_structure_is_known_in_a_few_calls(kind, steps):
    atoms = relaxed(cluster())
    before, atoms.calc = atoms.get_positions(), Springs()
    assert kind(atoms, logfile=None).run(0.01, steps)
    assert atoms.calc.calls <= 4
    np.testing.assert_array_equal(atoms.positions, before)


@pytest.mark.parametrize("kind", [BFGS, NoisyQN])
@pytest.mark.parametrize("wrap", [lambda atoms: atoms, StrainFilter, FrechetCellFilter])
def test_no_steps_leave_the_atoms_where_they_are(kind, wrap):
    before = (target := wrap(atoms := strained())).get_positions()
    assert not kind(target, logfile=None).run(0.01, 0)
    np.testing.assert_allclose(target.get_positions(), before, atol=1e-13)
    np.testing.assert_allclose(atoms.cell, strained().cell, atol=1e-13)


@pytest.mark.parametrize("std", [0, 0.02])
@pytest.mark.parametrize("wrap", [FrechetCellFilter, UnitCellFilter])
@pytest.mark.parametrize("option", ["constant_volume", "hydrostatic_strain"])
def test_a_cell_keeps_its_volume_or_its_shape(option, wrap, std):
    ours, theirs = strained(std), strained()
    assert NoisyQN(wrap(ours, **{option: True}), logfile=None).run(0.03, 400)
    assert BFGS(wrap(theirs, **{option: True}), logfile=None).run(1e-3)
    np.testing.assert_allclose(ours.cell, theirs.cell, atol=0.02)
    if option == "hydrostatic_strain":
        stretch = np.linalg.solve(strained().cell, ours.cell)
        np.testing.assert_allclose(stretch, stretch[0, 0] * np.eye(3), atol=1e-12)
    elif wrap is FrechetCellFilter:  # the other holds the volume to first order only
        assert ours.get_volume() == pytest.approx(strained().get_volume(), rel=1e-12)


def test_a_volume_that_ase_cannot_hold_is_refused():
    target = FrechetCellFilter(strained(), mask=[1, 1, 0, 0, 0, 0], constant_volume=True)
    with pytest.raises(ValueError, match="constant_volume does not hold"):
        NoisyQN(target).run()


def test_each_sample_of_a_wrapped_calculator_is_new():
    atoms = cluster()
    atoms.calc = SimpleQMMM(list(range(5)), inner := Springs(0.1), Springs(), Springs())
    (optimizer := NoisyQN(atoms, logfile=None)).run(0, 30)
    assert inner.calls == optimizer.nsteps == 30


@pytest.mark.parametrize("std", [0, 0.02])
def test_a_band_finds_the_barrier(std):
    first = fcc100("Al", (2, 2, 1), vacuum=4.0)
    first.set_constraint(constraints.FixAtoms(range(4)))
    add_adsorbate(first, "Au", 1.7, "hollow")
    (last := first.copy())[-1].x += first.cell[0, 0] / 2
    for end in first, last:
        end.calc = EMT()
        relaxed(end)
    tops = []
    for kind, noise in (BFGS, 0), (NoisyQN, std):
        band = NEB([first, first.copy(), first.copy(), last], climb=True, method="improvedtangent")
        band.interpolate()
        band.images[1].positions[-1, 0] += 0.2  # so that one image is the highest
        for seed, image in enumerate(band.images[1:-1]):
            image.calc = NoisyEMT(noise, seed)
        assert kind(band, logfile=None).run(0.03, 400)
        tops.append(band.emax)
    assert tops[1] == pytest.approx(tops[0], abs=2e-3)


def test_basin_hopping():
    quiet = dict.fromkeys(["logfile", "trajectory", "optimizer_logfile", "local_minima_trajectory"])
    search = BasinHopping(cluster(), optimizer=NoisyQN, fmax=1e-3, dr=0.01, **quiet)
    search.run(2)
    assert search.Emin == pytest.approx(relaxed(cluster()).get_potential_energy(), abs=1e-6)


@pytest.mark.parametrize("option", ["restart", "checkpoint"])
@pytest.mark.parametrize("wrap", [lambda atoms: atoms, StrainFilter, FrechetCellFilter])
def test_a_killed_run_goes_on_from_its_last_frame(option, wrap, tmp_path):
    files = {option: tmp_path / "run", "trajectory": str(tmp_path / "run.traj"), "logfile": None}
    whole = NoisyQN(wrap(expected := strained()), logfile=None)
    assert whole.run(1e-4)
    with NoisyQN(wrap(strained()), **files) as killed:
        next(None for _ in killed.irun(1e-4) if killed.nsteps == 7)
    (atoms := read(files["trajectory"])).calc = NoisyEMT()
    with NoisyQN(wrap(atoms), append_trajectory=True, **files) as optimizer:
        assert optimizer.run(1e-4)
    assert optimizer.nsteps == whole.nsteps - 7
    np.testing.assert_allclose(atoms.cell, expected.cell, atol=1e-8)


def test_a_file_of_another_problem_gives_no_verdict(tmp_path):
    assert NoisyQN(slab(EMT()), logfile=None, restart=tmp_path / "run").run(0.01)
    atoms = slab(LennardJones(sigma=2.4, epsilon=0.4, rc=6))
    with pytest.raises(ValueError, match="different calculator"):
        NoisyQN(atoms, logfile=None, checkpoint=tmp_path / "run").run(0.01)
    with pytest.warns(UserWarning, match="different calculator.*replaces it"):
        assert NoisyQN(atoms, logfile=None, restart=tmp_path / "run").run(0.01)
    assert largest(atoms) < 0.01


def test_the_checkpoint_of_release_0_3_goes_on(tmp_path):
    path = shutil.copy(Path(__file__).parent / "release-0.3" / "ase.npz", tmp_path)
    optimizer = NoisyQN(atoms := cluster(0.05), logfile=None, checkpoint=path)
    optimizer.run(0.03, 0)
    assert optimizer.result().njev == 59
    np.testing.assert_allclose(atoms.positions[3], [0.501917518, 0.323446073, 0.641309434])
    assert optimizer.run(0.03)
    assert true_fmax(atoms) < 0.03


class Wells(Springs):
    """Each atom is held to the origin."""

    def calculate(self, atoms, *_):
        self.atoms = atoms.copy()
        self.results = {"forces": self.rng.normal(-5 * atoms.positions, self.std)}


def wells(std, seed=0, count=40):
    positions = np.random.default_rng(seed).normal(0, 0.1, (count, 3))
    return Atoms(f"H{count}", positions, calculator=Wells(std, seed))


def test_fmax_bounds_each_atom_and_not_their_norm():
    (atoms := wells(0)).positions = [0.008, 0, 0]  # 0.04 on each, and 0.25 together
    assert NoisyQN(atoms, logfile=None).run(0.05, 0)
    assert not NoisyQN(atoms, logfile=None).run(0.039, 0)
    assert (optimizer := NoisyQN(atoms := wells(0.05), logfile=None)).run(0.05)
    assert 5 * np.linalg.norm(atoms.positions, axis=1).max() < 0.05
    assert optimizer.result().grad_norm_bound > 0.05


@pytest.mark.parametrize("loud", [np.s_[:], np.s_[0], np.s_[0, 0]])
def test_the_confidence_holds_wherever_the_noise_is(loud):
    (std := np.full((8, 3), 0.002))[loud] = 0.1
    wrong = 0
    for seed in range(20):
        atoms = wells(std, seed, 8)
        assert NoisyQN(atoms, logfile=None).run(0.05)
        wrong += 5 * np.linalg.norm(atoms.positions, axis=1).max() >= 0.05
    assert wrong <= 1
