"""What an ASE optimiser moves: atoms, a filter on them, or a band of images."""

import contextlib
import hashlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from ase.calculators.singlepoint import SinglePointCalculator
from ase.filters import UnitCellFilter
from ase.utils.abc import Optimizable

from noisyqn._support._checks import Array, Mask

_NUDGE, _UNMOVED = 1e-3, 1e-11  # Å
_FILE_DIGITS = 1e-7  # Å; a text file keeps eight decimals
_SETTINGS = (  # of the filters and the bands
    "index mask cell_factor exp_cell_factor scalar_pressure hydrostatic_strain constant_volume "
    "include_ideal_gas k climb method remove_rotation_and_translation"
)


class Snapshot(NamedTuple):
    """All that the forces are known to depend on."""

    place: Array  # the positions and the cell of each image
    reference: Array  # the cell from which a filter measures strain
    setup: str  # a digest of the rest, which is the same in any process
    calculators: list[Any]

    def matches(self, other: "Snapshot") -> bool:
        return (
            self.setup == other.setup
            and list(map(id, self.calculators)) == list(map(id, other.calculators))
            and are_close(self.place, other.place)
            and are_close(self.reference, other.reference)
        )


def are_close(one: Array, other: Array) -> bool:
    return one.shape == other.shape and bool((np.abs(one - other) <= _FILE_DIGITS).all())


def unwrapped(target: Any) -> Any:
    """`BasinHopping` passes ASE's inner view of the atoms."""
    if not isinstance(target, Optimizable):
        return target
    names = "atoms", "filterobj", "neb"
    return next((getattr(target, name) for name in names if hasattr(target, name)), target)


class Structure:
    def __init__(self, target: Any) -> None:
        self.target, self.band = target, hasattr(target, "images")
        self.images = [_innermost(image) for image in (target.images if self.band else [target])]
        self.moving = self.images[1:-1] if self.band else self.images
        if not self.moving or any(getattr(image, "calc", None) is None for image in self.moving):
            raise ValueError(
                "NoisyQN needs Atoms, a filter on them, or a band with inner images, each with "
                "atoms.calc set."
            )
        if getattr(target, "constant_volume", False) and not np.diag(target.mask).all():
            raise ValueError(
                f"constant_volume does not hold in ASE with the mask {np.diag(target.mask)} on the "
                "cell's axes. Leave all three free, or leave out constant_volume."
            )

    @property
    def reference(self) -> Any:
        """The filter's own array, so that it can be written to."""
        return getattr(self.target, "orig_cell", getattr(self.target, "origcell", np.empty(0)))

    def snapshot(self) -> Snapshot:
        calculators = self._calculators()
        setup = [
            [getattr(self.target, name, None) for name in _SETTINGS.split()],
            [_kinds(image) for image in self.images],
            [_settings(calculator) for calculator in calculators],
        ]
        digest = hashlib.sha256(repr([type(self.target).__name__, _plain(setup)]).encode())
        place = np.vstack([part for one in self.images for part in (one.positions, one.cell.array)])
        return Snapshot(place, np.array(self.reference), digest.hexdigest(), calculators)

    def move(self, point: Array, origin: Array) -> None:
        """Go to the nearest point that the constraints allow, for a run that began at `origin`."""
        point, origin = point.reshape(-1, 3).copy(), origin.reshape(-1, 3)
        if isinstance(self.target, UnitCellFilter):
            point[-3:] = origin[-3:] + self._allowed(point[-3:] - origin[-3:])
        self.target.set_positions(point)

    def fixed(self) -> Mask:
        """The coordinates that the constraints, of whatever kind, do not let move."""
        start = self.target.get_positions()
        before = [(image.cell.array.copy(), image.positions.copy()) for image in self.images]
        try:
            self.move(start + np.random.default_rng(0).uniform(1, 2, start.shape) * _NUDGE, start)
            return np.abs(self.target.get_positions() - start) < _UNMOVED
        finally:
            self.target.set_positions(start)  # a filter may have a state of its own
            for image, (cell, positions) in zip(self.images, before, strict=True):
                image.cell[:], image.positions[:] = cell, positions

    def sample(self) -> Array:
        """New forces. ASE would answer from its caches, and the noise would go unseen."""
        for calculator in self._calculators():
            if "results" in getattr(calculator, "__dict__", ()):
                calculator.results = {}
        return self.target.get_forces()

    def energy(self) -> float:
        """The highest of the last sample, if the calculator gave it with the forces."""
        results = [getattr(image.calc, "results", {}) for image in self.moving]
        return max(float(result.get("energy", np.nan)) for result in results)

    def _allowed(self, strain: Array) -> Array:
        """ASE imposes these on the forces alone, which holds only steps along the forces."""
        target, free = self.target, np.asarray(self.target.mask) != 0
        axes = np.eye(3) * free
        swelling = axes * (strain * axes).sum() / max(axes.sum(), 1)
        if target.hydrostatic_strain:
            strain = swelling
        elif free.all():  # the other part would turn the cell
            strain = (strain + strain.T) / 2
        return (strain - swelling if target.constant_volume else strain) * free

    def _calculators(self) -> list[Any]:
        """Those of the moving images and all within them, but for stored results."""
        found: dict[int, Any] = {}
        waiting = [image.calc for image in self.moving]
        for value in waiting:
            if id(value) not in found and not isinstance(value, SinglePointCalculator):
                found[id(value)] = value
                waiting += filter(_is_calculator, _parts(value))
        return list(found.values())


def _innermost(target: Any) -> Any:
    return _innermost(target.atoms) if hasattr(target, "atoms") else target


def _is_calculator(value: Any) -> bool:
    kind = type(value)
    return hasattr(kind, "get_forces") and not hasattr(kind, "get_positions")


def _parts(calculator: Any) -> Iterable[Any]:
    for owner in calculator, getattr(calculator, "mixer", None):
        for value in getattr(owner, "__dict__", {}).values():
            if isinstance(value, dict):
                yield from value.values()
            else:
                yield from value if isinstance(value, list | tuple) else [value]


def _kinds(image: Any) -> list[Any]:
    held = []
    for constraint in image.constraints:
        try:
            held.append(constraint.todict())
        except (AttributeError, NotImplementedError):  # a user's constraint need not have it
            held.append([constraint, vars(constraint)])
    spins, charges = image.get_initial_magnetic_moments(), image.get_initial_charges()
    totals = [image.info.get(name) for name in ("charge", "spin")]
    return [image.numbers, image.pbc, spins, charges, totals, held]


def _settings(calculator: Any) -> list[Any]:
    weights = getattr(getattr(calculator, "mixer", None), "weights", None)
    return [calculator, getattr(calculator, "parameters", None), weights]


def _plain(value: Any) -> Any:
    """Numbers to the digits that a file keeps, and any other object as the name of its class."""
    if isinstance(value, str | None):
        return value
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(part)) for key, part in value.items())
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    if isinstance(value, int | float | np.generic | np.ndarray):
        with contextlib.suppress(TypeError, ValueError):
            return np.asarray(value, np.float32).tobytes()
    return type(value).__name__
