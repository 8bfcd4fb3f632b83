"""A bound on the true force on each atom, where a run by itself bounds the norm of them all."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer.method._estimate import Estimate
from noisyqn.minimizer.method._run import Run

_SAME_POINT = 1e-10  # Å
_WORTH = 2 / 3  # the degrees of freedom of a difference that shares its samples with two others
_FALSE_ALARMS = 0.01  # the share of sound answers that one more sample seems to refute
_ROUNDING = 1e-9  # eV/Å


@dataclasses.dataclass
class Scatter:
    """The noise on each atom, from the differences of successive samples."""

    squares: Array  # a 3 × 3 sum for each atom
    freedom: float = 0.0
    last: Array | None = None  # the latest sample of the averaging

    def add(self, run: Run, samples: Array) -> None:
        """Take the samples of `run.points`. The averaging's short steps can only add to the sum."""
        good = samples[np.isfinite(samples).all(axis=1)]
        if run.averaging is not None and len(good):
            good, self.last = good if self.last is None else np.vstack([self.last, good]), good[-1]
        elif np.ptp(run.points, axis=0).max() > _SAME_POINT:
            return
        errors = np.diff(good, axis=0).reshape(-1, len(self.squares), 3)
        self.squares += _WORTH / 2 * np.einsum("kai,kaj->aij", errors, errors)
        self.freedom += _WORTH * len(errors)

    def proves(self, run: Run, fmax: float) -> bool:
        """Whether all the true forces are below `fmax`, with the run's confidence."""
        # Half the risk is kept back for having looked many times, and the atoms share the rest.
        risk = (1 - run.options.confidence) / 2 / len(self.squares)
        return all(atom.bound(atom.g, 1 - risk) < fmax for atom in self._atoms(run))

    def refutes(self, run: Run, fmax: float, forces: Array) -> bool:
        """Whether a new sample at the answer is further above `fmax` than its noise explains."""
        confidence, whole = 1 - _FALSE_ALARMS / len(self.squares), _assessed(run)[0]

        def reach(known: Estimate) -> float:
            sample = dataclasses.replace(known, variance=known.noise, caution=1.0)
            return sample.bound(np.zeros(3), confidence)

        most = reach(whole) if whole.noise else np.inf
        allowed = [fmax + min(reach(atom), most) + _ROUNDING for atom in self._atoms(run)]
        return not (np.linalg.norm(forces, axis=1) <= allowed).all()

    def _atoms(self, run: Run) -> Iterator[Estimate]:
        found, bend = _assessed(run)
        forces = run.slope(found).reshape(-1, 3)
        sizes = np.einsum("aii->a", self.squares)
        measured = 0 < (total := sizes.sum()) < np.inf and found.variance < np.inf
        # The run sees no noise in an error that is seeded by the positions.
        mean = (found.variance - bend) / found.noise if measured and found.noise else 1.0
        for g, size, squares in zip(forces, sizes, self.squares, strict=True):
            atom = dataclasses.replace(found, g=g)  # if the shares are unknown, any may have it all
            if measured:
                atom.noise = size * max(1 / self.freedom, found.noise / total)
                atom.variance, atom.freedom = atom.noise * mean + bend, self.freedom
                atom.directions = 1 / ((squares / size) ** 2).sum() if size else 1.0
            yield atom


def _assessed(run: Run) -> tuple[Estimate, float]:
    """The answer, and the part of its variance that any one atom may have."""
    with np.errstate(all="ignore"):
        found, judged = run.assess()
    return found, 0.0 if judged is None else judged.bend
