"""The internal interface that a quadratic and a nonlinear problem share."""

import abc
from collections.abc import Callable

from noisyqn._support._checks import Array, Mask
from noisyqn._support._noise_backend import NoiseBackend
from noisyqn.problems._compiled import Compiled
from noisyqn.problems._local_minimum import Box


class Backend(abc.ABC):
    """What a study may ask of any problem."""

    x0: Array
    bounds: Box | None = None
    has_noise = False  # whether it draws its own samples

    @abc.abstractmethod
    def value(self, x: Array) -> float: ...

    @abc.abstractmethod
    def gradient(self, x: Array) -> Array: ...

    @property
    def indefinite(self) -> bool:
        """Whether it is known to have no minimum, so that no run starts."""
        return False

    @property
    @abc.abstractmethod
    def compiled(self) -> Compiled | None:
        """The form that runs without Python, if there is one. Each run asks for its own."""

    def require_sound(self) -> None:  # noqa: B027 (a quadratic is checked when it is made)
        """Raise unless the functions work at x0, so that a slip does not fail every run."""

    def settle(self) -> None:  # noqa: B027 (each worker finds the same minimiser of a quadratic)
        """Find now whatever must go along to the workers, so that all judge by the same numbers."""

    @abc.abstractmethod
    def references(self, noise: NoiseBackend) -> tuple[float, float]:
        """f*, and the statistical limit for one sample with this noise."""

    @abc.abstractmethod
    def truth(self) -> Callable[[Array, Array], float]:
        """`Record.exact`: it writes the gradient at x into g, and returns a height."""

    @abc.abstractmethod
    def gaps(self, heights: Array) -> Array:
        """f − f* at those heights."""

    @abc.abstractmethod
    def overflowed(self, norms: Array, heights: Array) -> Mask:
        """At which points f or its gradient is not finite."""
