"""`Minimizer`'s method as an optimiser of ASE, the Atomic Simulation Environment."""

import os
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from ase.optimize.optimize import Optimizer

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn.integrations._ase_relaxation import Relaxation
from noisyqn.integrations._ase_structure import Structure, unwrapped
from noisyqn.minimizer._result import MinimizeResult
from noisyqn.minimizer.checkpoint import _file
from noisyqn.minimizer.forms._warn import warn

__all__ = ["NoisyQN"]

_MOST_DOUBTS = 2  # samples in a row that refute an answer; one may be an outlier


class NoisyQN(Optimizer):
    """Relax a structure whose forces are noisy. `run` leaves the averaged answer in `atoms`.

    Parameters
    ----------
    atoms : Atoms, a filter such as FrechetCellFilter, or a NEB
        Its constraints hold at every evaluation.
    maxstep : float
        No evaluation is further than this many Å, in any coordinate, from an earlier one.
    restart, checkpoint : path, optional
        The run is saved there. A script that starts from the same atoms, or from the last frame,
        takes it up again. With other atoms, `restart` starts anew and `checkpoint` is refused.
    logfile, trajectory, append_trajectory, loginterval
        As for ASE's own optimisers. They get every evaluation.
    """

    def __init__(
        self,
        atoms: Any,
        *,
        restart: str | os.PathLike[str] | None = None,
        logfile: Any = "-",
        trajectory: Any = None,
        append_trajectory: bool = False,
        maxstep: float | None = 0.2,
        checkpoint: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> None:
        maxstep = self.defaults["maxstep"] if maxstep is None else maxstep
        self.maxstep = _checks.real("maxstep", maxstep, low=0.0, exclude_low=True)
        if restart is not None and checkpoint is not None:
            raise ValueError(f"Give restart={restart!r} or checkpoint={checkpoint!r}, not both.")
        name, path = ("restart", restart) if checkpoint is None else ("checkpoint", checkpoint)
        self._path = None if path is None else _file.resolved(name, path)
        self._relaxation: Relaxation | None = None
        self._running, self._false_starts = False, 0
        options |= {"trajectory": trajectory, "append_trajectory": append_trajectory}
        super().__init__(unwrapped(atoms), logfile=logfile, **options)
        self.restart = restart and os.fspath(restart)  # ASE would have read the file as JSON

    def run(self, fmax: float = 0.05, steps: int = 10_000) -> bool:
        """Make at most `steps` more force evaluations. Return whether the run has converged.

        It has if the true force on each atom is below `fmax` with 95% confidence. With `fmax=0` it
        goes for the limit that the noise sets. `steps=0` tests the atoms where they are.
        """
        return list(self.irun(fmax, steps))[-1]

    def irun(self, fmax: float = 0.05, steps: int = 10_000) -> Iterator[bool]:
        """`run` as a generator, which yields after each evaluation."""
        self.fmax = _checks.real("fmax", fmax, low=0.0)
        steps = _checks.integer("steps", steps, low=0)
        self.max_steps, self._running = self.nsteps + steps, True
        structure, relaxation = self._follow()
        if relaxation.has_failed:  # its cause may be gone
            relaxation = self._begin(structure)
        while True:
            # The last evaluation is at the answer, unless it is the only one.
            last = self.nsteps == self.max_steps - 1 and steps > 1
            if relaxation.is_over or last or (not steps and not relaxation.is_at_start):
                self._report(structure, relaxation, relaxation.test_answer(structure))
                if relaxation.doubts >= _MOST_DOUBTS:  # the forces are no longer those of this run
                    relaxation = self._begin(structure)
                spent = not steps or relaxation.confirmed
            else:
                largest = self._report(structure, relaxation, relaxation.sample(structure))
                spent = not steps and not largest < self.fmax
            if spent or (steps and self.nsteps >= self.max_steps):
                break
            yield False
            structure, relaxation = self._follow()
        if not relaxation.confirmed:
            relaxation.go_to_answer(structure)
            self._save(relaxation)
        self._running = False
        self._write(self.result().message)
        yield self.converged()

    def result(self) -> MinimizeResult:
        """The best positions so far, with their error bars and a bound on the true forces."""
        if self._relaxation is None:
            raise RuntimeError("There is no result yet; call run() first.")
        return self._relaxation.result(running=self._running)

    def converged(self, *_: Any, **__: Any) -> bool:
        """The verdict of the last `run`, if nothing has changed. One sample cannot give one."""
        return self._is_current(Structure(self.atoms)) and self.result().success

    def _is_current(self, structure: Structure) -> bool:
        return self._relaxation is not None and self._relaxation.seen.matches(structure.snapshot())

    def _follow(self) -> tuple[Structure, Relaxation]:
        """The run so far, or a new one if anything that the forces depend on was changed."""
        structure, relaxation = Structure(self.atoms), self._relaxation
        if relaxation is None:
            relaxation = self._resumed(structure)
        elif not self._is_current(structure):
            idle = not (relaxation.run.nit or relaxation.is_over)
            self._false_starts, relaxation = self._false_starts + 1 if idle else 0, None
            if self._false_starts == _MOST_DOUBTS:
                warn(
                    "NoisyQN makes no progress: it starts again whenever the atoms or their "
                    "calculator change, and its first step takes four evaluations or more. Allow "
                    "more steps between changes."
                )
        if relaxation is None or relaxation.run.region.max_step != self.maxstep:
            return structure, self._begin(structure)
        return structure, self._adopt(relaxation)

    def _resumed(self, structure: Structure) -> Relaxation | None:
        if self._path is None or not self._path.exists():
            return None
        found = Relaxation.load(self._path, structure, self.maxstep)
        if isinstance(found, Relaxation):
            return found
        fault = f"{self._path} is the checkpoint of another problem, with a different {found}."
        if self.restart is None:
            raise ValueError(
                f"{fault} It was left as it is; give another path, or delete it to start afresh."
            )
        warn(f"{fault} A new run starts from the present atoms, and replaces it.")
        return None

    def _begin(self, structure: Structure) -> Relaxation:
        relaxation = self._adopt(Relaxation.begin(structure, self.maxstep))
        self._save(relaxation)  # a path that cannot be written fails before any work
        return relaxation

    def _adopt(self, relaxation: Relaxation) -> Relaxation:
        self._relaxation = relaxation
        relaxation.aim(self.fmax)
        return relaxation

    def _save(self, relaxation: Relaxation) -> None:
        if self._path is not None:
            relaxation.save(self._path)

    def _report(self, structure: Structure, relaxation: Relaxation, forces: Array) -> float:
        """Save, log and show an evaluation. Return its largest force."""
        self._save(relaxation)
        if not self.nsteps:
            self._write(f"{'':8} {'Step':>5} {'Time':>8} {'Energy':>15} {'fmax':>15}")
        largest, now = float(np.linalg.norm(forces, axis=1).max()), time.strftime("%H:%M:%S")
        self._write(f"NoisyQN: {self.nsteps:5} {now} {structure.energy():15.6f} {largest:15.6f}")
        self.call_observers()
        self.nsteps += 1
        return largest

    def _write(self, line: str) -> None:
        if self.logfile is not None:
            self.logfile.write(f"{line}\n")
            if hasattr(self.logfile, "closed"):  # earlier releases of ASE hold an open file
                self.logfile.flush()
