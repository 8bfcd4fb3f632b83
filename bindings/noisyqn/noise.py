"""The noise that a simulation adds to each gradient sample.

Sizes are keyword-only, `std=` or `variance=`, because the paper's "σ²" behaves as a standard
deviation. A draw depends only on the seed, the step, the sample and the coordinate.

`value_std` is the size of the noise, of the same kind, in the values of f that a solver in a study
asks for. By default they are exact.

Wherever noise is expected, a string such as "gaussian:std=1e-2" works too, and so does a
function `noise(rng, x, samples)` that returns an array of shape (samples, n).
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn._support._noise_backend import NoiseBackend
from qncore.sampling import philox, sampling
from qncore.sampling.sampling import Kind

__all__ = ["Gaussian", "Noise", "Relative", "Replay", "StudentT", "Uniform"]


class Noise:
    """The base of the noise models. `str(noise)` is its name in tables and studies."""

    _name = "none"
    backend = NoiseBackend()  # internal

    def __init__(self) -> None:
        self._options: dict[str, float] = {}

    def __str__(self) -> str:
        return _names.label(self._name, self._options)

    def __repr__(self) -> str:
        options = ", ".join(f"{key}={value!r}" for key, value in self._options.items())
        return f"{type(self).__name__}({options})"

    def draw(
        self, gradient: ArrayLike, *, samples: int = 20, seed: int = 0, step: int = 0
    ) -> Array:
        """The noisy gradients, one a row, that a run with this seed sees at this step.

        >>> Gaussian(std=0.1).draw([1.0, 2.0], samples=3, seed=1).shape
        (3, 2)
        """
        true = _checks.vector("gradient", gradient)
        samples = self.backend.samples(_checks.samples(samples))
        step = _checks.integer("step", step, low=0, high=_checks.MAX_COUNT)
        self.backend.require_covers(true.size, step + 1)
        require_memory(8 * samples * true.size, f"{samples} samples", "lower samples")
        keys = philox.schedule(_checks.seed(seed))
        return sampling.each_sample(self.backend.sampler(true.size, samples), keys, step, true)


class _Sized(Noise):
    """Noise whose size is given in exactly one way."""

    _kind: Kind

    def __init__(
        self, *, std: float | None = None, variance: float | None = None, value_std: float = 0.0
    ) -> None:
        self._set_size(std=std, variance=variance)
        self._set_value_std(value_std)

    def _set_value_std(self, value_std: float) -> None:
        if value_std := _checks.real("value_std", value_std, low=0.0):
            self._options["value_std"] = value_std
            self.backend = dataclasses.replace(self.backend, value_std=value_std)

    def _set_size(self, **ways: float | None) -> None:
        given = {key: value for key, value in ways.items() if value is not None}
        if len(given) != 1:
            raise TypeError(
                f"{self._name} noise takes exactly one of {', '.join(ways)}; got "
                f"{' and '.join(given) or 'none'}. For example: {self._name}:std=1e-2."
            )
        ((key, value),) = given.items()
        size = _checks.real(key, value, low=0.0)
        self._options = {key: size}
        std = math.sqrt(size) if key == "variance" else size
        self.backend = NoiseBackend(self._kind, scale=std, std=std)

    @property
    def std(self) -> float:
        """The standard deviation of one coordinate of one sample."""
        return self.backend.std


class Gaussian(_Sized):
    """Independent normal noise in every coordinate: the paper's model."""

    _name = "gaussian"
    _kind = Kind.GAUSSIAN


class Relative(_Sized):
    """Noise proportional to the gradient: coordinate i is gᵢ(1 + std·z), with z standard normal."""

    _name = "relative"
    _kind = Kind.RELATIVE


class Uniform(_Sized):
    """Independent noise, uniform on ±√3·std."""

    _name = "uniform"
    _kind = Kind.UNIFORM

    def __init__(
        self, *, std: float | None = None, variance: float | None = None, value_std: float = 0.0
    ) -> None:
        super().__init__(std=std, variance=variance, value_std=value_std)
        self.backend = dataclasses.replace(self.backend, scale=self.std * math.sqrt(3.0))


class StudentT(_Sized):
    """Heavy tails: Student's t with `df` degrees of freedom.

    `std` and `variance` need df > 2. `scale`, a factor on the standard t variate, needs df ≥ 1.
    """

    _name = "student-t"
    _kind = Kind.STUDENT_T

    def __init__(
        self,
        *,
        df: float = 3.0,
        std: float | None = None,
        variance: float | None = None,
        scale: float | None = None,
        value_std: float = 0.0,
    ) -> None:
        self._set_size(std=std, variance=variance, scale=scale)
        df = _checks.real("df", df, low=1.0)
        self._options["df"] = df
        spread = math.sqrt(df / (df - 2)) if df > 2 else math.inf
        size = self.backend.scale
        if scale is not None:
            self.backend = NoiseBackend(self._kind, size, size * spread if size else 0.0, df)
        elif df > 2:
            self.backend = NoiseBackend(self._kind, size / spread, size, df)
        else:
            raise ValueError(
                f"The variance is infinite with df = {df:g}; give df in (2, inf), or scale=."
            )
        self._set_value_std(value_std)
        if value_std and df <= 2:
            raise ValueError(f"value_std needs a finite variance, but df = {df:g}; give df > 2.")


class Replay(Noise):
    """Recorded noise: `eps[k, sample, :]` is added at iterate k. Its shape sets `samples`."""

    _name = "replay"

    def __init__(self, eps: ArrayLike) -> None:
        super().__init__()
        self._eps = _checks.finite_array("eps", eps)
        if self._eps.ndim != 3 or self._eps.size == 0:
            raise ValueError(
                f"eps must have shape (steps, samples, n), each at least 1; got {self._eps.shape}."
            )
        self.backend = NoiseBackend(Kind.TABLE, table=self._eps)

    def __repr__(self) -> str:
        return f"Replay(eps of shape {self._eps.shape})"


class Own(Noise):
    """Internal: in a study, the noise of the problems that draw their own samples."""

    _name = "own"
    backend = NoiseBackend(own=True)


class _Function(Noise):
    """A user's `noise(rng, x, samples)`. The Python loop writes its result into a one-row table."""

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        super().__init__()
        self.backend = NoiseBackend(Kind.TABLE, function=function)
        self._name = _names.of_object(function)


_MODELS: dict[str, Callable[..., Noise]] = {
    "gaussian": Gaussian,
    "uniform": Uniform,
    "student-t": StudentT,
    "relative": Relative,
    "none": Noise,
}

NoiseLike = Noise | str | Callable[..., Any] | None


def resolve(noise: NoiseLike) -> Noise:
    """The model that an argument `noise=` means. Internal."""
    if isinstance(noise, Noise):
        return noise
    if noise is None or isinstance(noise, str):
        return _names.build("noise", "none" if noise is None else noise, _MODELS)
    if callable(noise) and not isinstance(noise, type):
        return _Function(noise)
    raise TypeError(
        f"noise must be None, a model such as noise.Gaussian(std=1e-2), a string such as "
        f"'gaussian:std=1e-2', or a function noise(rng, x, samples); got {noise!r:.60}."
    )
