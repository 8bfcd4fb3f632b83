"""The relaxation of one unchanged structure, one sample at a time, and its checkpoint."""

import dataclasses
from pathlib import Path

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.integrations._ase_forces import Scatter
from noisyqn.integrations._ase_structure import Snapshot, Structure, are_close
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer._session import Session
from noisyqn.minimizer.checkpoint import _file
from qncore.status import Status

_STIFFNESS = 10.0  # eV/Å², like a bond's. It holds x to the constraints, and moves no minimum.
_NO_LIMIT = 10**12  # the optimiser counts the steps, so that short runs add up to a long one


class Relaxation:
    """`seen` is the structure as this run left it. `confirmed` says that its verdict was tested."""

    def __init__(self, session: Session, seen: Snapshot) -> None:
        self.session, self.run, self.seen = session, session.run, seen
        notes, atoms = session.notes, len(session.run.region.x0) // 3
        squares = notes.get("notes.squares", np.zeros((atoms, 3, 3)))
        self.scatter = Scatter(squares, float(notes.get("notes.freedom", 0)))
        # A kill may leave the trajectory one frame behind the checkpoint.
        self.places = notes.get("notes.places", np.array([seen.place] * 3))  # first, and last two
        self.first_setup = str(notes.get("notes.setups", [seen.setup])[0])
        self.fmax, self.doubts, self.confirmed = 0.0, 0, False

    @classmethod
    def begin(cls, structure: Structure, maxstep: float) -> "Relaxation":
        fixed, start = structure.fixed(), structure.target.get_positions()
        sides = (np.where(fixed, start, side) for side in (-np.inf, np.inf))
        session = Session.start(
            start if len(start) > 1 else start.ravel(),
            max_evals=_NO_LIMIT,
            max_step=maxstep,
            bounds=tuple(sides) if fixed.any() else None,
        )
        return cls(session, structure.snapshot())

    @classmethod
    def load(cls, path: Path, structure: Structure, maxstep: float) -> "Relaxation | str":
        """The saved run if the atoms are at its start or its last frame, or else what differs."""
        _file.tidy(path)
        session, fixed, now = Session.load(path), structure.fixed(), structure.snapshot()
        notes, run, region = session.notes, session.run, session.run.region
        if region.max_step != maxstep:
            return "maxstep"
        if "notes.places" in notes:
            if not any(are_close(now.place, place) for place in notes["notes.places"]):
                return "structure"
            if now.setup not in notes["notes.setups"]:
                return "calculator, element or constraint"
            structure.reference[:] = notes["notes.reference"]
        else:  # release 0.3.0 kept no notes
            x = structure.target.get_positions().ravel()
            if not any(are_close(x, known) for known in (region.x0, run.answer(), *run.points)):
                return "structure"
            if (fixed.ravel() != ~region.feasible.movable(len(x))).any():
                return "constraint"
        return cls(session, structure.snapshot())

    def save(self, path: Path) -> None:
        self.session.notes = {
            "notes.squares": self.scatter.squares,
            "notes.freedom": np.array(self.scatter.freedom),
            "notes.places": self.places,
            "notes.reference": self.seen.reference,
            "notes.setups": np.array([self.first_setup, self.seen.setup]),
        }
        self.session.save(path)

    def aim(self, fmax: float) -> None:
        self.fmax, self.confirmed = fmax, False
        options = dataclasses.replace(self.run.options, tol=fmax or None, budget=_NO_LIMIT)
        self.session.retarget(options)

    @property
    def is_at_start(self) -> bool:
        return self.run.descent is None and self.run.averaging is None

    @property
    def is_over(self) -> bool:
        return bool(self.run.ending) or self._is_proven

    @property
    def has_failed(self) -> bool:
        return bool(self.run.ending) and not self._claim().success

    def sample(self, structure: Structure) -> Array:
        """Evaluate the run's next point, and return the forces there."""
        session, run = self.session, self.run
        row = session.wanted[0]
        forces, session.samples[row] = self._evaluate(structure, run.points[row])
        session.known.add(row)
        run.used += 1
        if not session.wanted:
            self.scatter.add(run, session.samples)
            session.advance()
        return forces

    def test_answer(self, structure: Structure) -> Array:
        """Evaluate the answer. If it is claimed to be a minimum, these forces must agree."""
        forces, _ = self._evaluate(structure, self.run.answer())
        claim = self._claim()
        limit = self.fmax or claim.grad_norm_bound
        refuted = claim.success and self.scatter.refutes(self.run, limit, forces)
        self.doubts, self.confirmed = self.doubts + 1 if refuted else 0, not refuted
        return forces

    def go_to_answer(self, structure: Structure) -> None:
        structure.move(self.run.answer(), self.run.region.x0)
        self._note(structure)

    def result(self, *, running: bool = False) -> MinimizeResult:
        result = self.session.result(None) if running else self._claim()
        if self.confirmed or not result.success:
            return result
        return dataclasses.replace(
            result,
            status=None if running else Status.MAX_EVALS,
            message="" if running else "Ran out of steps before testing the answer; run again.",
            covariance=vars(result)["covariance"],  # it stays unbuilt
        )

    @property
    def _is_proven(self) -> bool:
        return self.fmax > 0 and self.scatter.proves(self.run, self.fmax)

    def _claim(self) -> MinimizeResult:
        if self._is_proven:
            sure = f"{100 * self.run.options.confidence:g}% confidence"
            why = f"The force on each atom is below {self.fmax:.3g} with {sure}."
            return self.session.result(Status.CONVERGED, why=why)
        why = f"Ran out of steps before proving fmax = {self.fmax:.3g}; raise steps."
        return self.session.result(Status.MAX_EVALS, why=why if self.fmax else "")

    def _evaluate(self, structure: Structure, point: Array) -> tuple[Array, Array]:
        """The forces and the gradient at a point, which the constraints may move first."""
        region = self.run.region
        structure.move(point, region.x0)
        try:
            forces = structure.sample()
        finally:  # after an error in the calculator, the run can still go on
            self._note(structure)
        # Without the spring, a direction that a constraint forbids would look like a symmetry.
        spring = _STIFFNESS * (point - structure.target.get_positions().ravel())
        return forces, np.where(region.feasible.movable(len(point)), spring - forces.ravel(), 0.0)

    def _note(self, structure: Structure) -> None:
        self.seen = structure.snapshot()
        self.places[1:] = self.places[2].copy(), self.seen.place
