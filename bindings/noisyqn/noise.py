"""The noise that a simulation adds to each gradient sample.

Sizes are keyword-only, `std=` or `variance=`, because the paper's "σ²" behaves as a standard
deviation. A draw depends only on the seed, the step, the sample and the coordinate.

Wherever noise is expected, a string such as "gaussian:std=1e-2" works too, and so does a
function `noise(rng, x, samples)` that returns an array of shape (samples, n).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _checks, _names
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from qncore import sampling
from qncore.sampling import Kind

__all__ = ["Gaussian", "Noise", "Relative", "Replay", "StudentT", "Uniform"]


class Noise:
    """The base of the noise models. `str(noise)` is its name in tables and studies."""

    _name = "none"
    _kind = Kind.NONE
    _scale = 1.0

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
        samples = self._samples(_checks.samples(samples))
        step = _checks.integer("step", step, low=0, high=_checks.MAX_COUNT)
        self._check_covers(true.size, step + 1)
        require_memory(8 * samples * true.size, f"{samples} samples", "lower samples")
        return sampling.each_sample(
            self._sampler(true.size, samples), _checks.seed(seed), step, true
        )

    def _samples(self, asked: int) -> int:
        return 1 if self._kind == Kind.NONE else asked

    def _check_covers(self, n: int, steps: int) -> None:
        """Raise unless there is noise for that many coordinates and steps."""

    def _sampler(self, n: int, samples: int) -> sampling.Sampler:
        return sampling.sampler(self._kind, n, samples, self._scale, self._options.get("df", 0.0))

    def _rms_norm(self, n: int) -> float:
        """ε, the RMS norm of one sample's noise at the minimiser; NaN if unknown."""
        return 0.0


class _Sized(Noise):
    """Noise whose size is given in exactly one way."""

    def __init__(self, *, std: float | None = None, variance: float | None = None) -> None:
        self._set_size(std=std, variance=variance)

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
        self._scale = self._std = math.sqrt(size) if key == "variance" else size

    @property
    def std(self) -> float:
        """The standard deviation of one coordinate of one sample."""
        return self._std

    def _rms_norm(self, n: int) -> float:
        return self._std * math.sqrt(n)


class Gaussian(_Sized):
    """Independent normal noise in every coordinate: the paper's model."""

    _name = "gaussian"
    _kind = Kind.GAUSSIAN


class Relative(_Sized):
    """Noise proportional to the gradient: coordinate i is gᵢ(1 + std·z), with z standard normal."""

    _name = "relative"
    _kind = Kind.RELATIVE

    def _rms_norm(self, n: int) -> float:
        return 0.0


class Uniform(_Sized):
    """Independent noise, uniform on ±√3·std."""

    _name = "uniform"
    _kind = Kind.UNIFORM

    def __init__(self, *, std: float | None = None, variance: float | None = None) -> None:
        super().__init__(std=std, variance=variance)
        self._scale *= math.sqrt(3.0)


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
    ) -> None:
        self._set_size(std=std, variance=variance, scale=scale)
        df = _checks.real("df", df, low=1.0)
        self._options["df"] = df
        spread = math.sqrt(df / (df - 2)) if df > 2 else math.inf
        if scale is not None:
            self._std = self._scale * spread if self._scale else 0.0
        elif df > 2:
            self._scale /= spread
        else:
            raise ValueError(
                f"The variance is infinite with df = {df:g}; give df in (2, inf), or scale=."
            )


class Replay(Noise):
    """Recorded noise: `eps[k, sample, :]` is added at iterate k. Its shape sets `samples`."""

    _name = "replay"
    _kind = Kind.TABLE

    def __init__(self, eps: ArrayLike) -> None:
        super().__init__()
        self._eps = _checks.finite_array("eps", eps)
        if self._eps.ndim != 3 or self._eps.size == 0:
            raise ValueError(
                f"eps must have shape (steps, samples, n), each at least 1; got {self._eps.shape}."
            )

    def __repr__(self) -> str:
        return f"Replay(eps of shape {self._eps.shape})"

    def _samples(self, asked: int) -> int:
        return self._eps.shape[1]

    def _check_covers(self, n: int, steps: int) -> None:
        length, _, width = self._eps.shape
        if width != n:
            raise ValueError(f"Replay's eps has {width} coordinates, but the problem has n = {n}.")
        if length < steps:
            raise ValueError(
                f"Replay's eps covers {length} steps, and {steps} are asked for; pass maxiter "
                f"from 0 to {length}, or a longer eps."
            )

    def _sampler(self, n: int, samples: int) -> sampling.Sampler:
        return sampling.sampler(self._kind, n, samples, table=self._eps)

    def _rms_norm(self, n: int) -> float:
        return math.sqrt(n * np.mean(self._eps**2))


class _Function(Noise):
    """A user's `noise(rng, x, samples)`. The Python loop writes its result into a one-row table."""

    _kind = Kind.TABLE

    def __init__(self, function: Callable[..., ArrayLike]) -> None:
        super().__init__()
        self.function = function
        self._name = _names.of_object(function)

    def _sampler(self, n: int, samples: int) -> sampling.Sampler:
        require_memory(3 * 8 * samples * n, f"{samples} samples of n = {n}", "lower samples")
        return sampling.sampler(self._kind, n, samples, table=np.zeros((1, samples, n)))

    def _rms_norm(self, n: int) -> float:
        return math.nan

    def _call(self, x: Array, samples: int, seed: int, step: int) -> Array:
        rng = np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, 0, step]))
        eps = _checks.real_array("The noise", self.function(rng, x.copy(), samples))
        if eps.shape != (samples, x.size):
            raise ValueError(
                f"noise(rng, x, samples) returned shape {eps.shape}; return (samples, n) = "
                f"{(samples, x.size)}."
            )
        return eps


_MODELS = {model._name: model for model in (Gaussian, Uniform, StudentT, Relative, Noise)}

_NoiseLike = Noise | str | Callable[..., Any] | None


def _resolve(noise: _NoiseLike) -> Noise:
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
