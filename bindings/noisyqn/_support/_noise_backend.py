"""The internal interface of a noise model: all that the rest of the package may use."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from qncore.sampling import sampling
from qncore.sampling.sampling import Kind


@dataclass(frozen=True, eq=False)
class NoiseBackend:
    """A checked noise model, as the kernels and the store take it."""

    kind: Kind = Kind.NONE
    scale: float = 1.0  # the factor on the standard variate
    std: float = 0.0
    df: float = 0.0
    table: Array | None = None  # recorded noise, shape (steps, samples, n)
    function: Callable[..., ArrayLike] | None = None  # a user's, which needs the Python loop
    value_std: float = 0.0
    own: bool = False  # nothing is added, because the problem draws its own samples

    def samples(self, asked: int) -> int:
        """How many samples a step has."""
        if self.table is not None:
            return self.table.shape[1]
        return 1 if self.kind == Kind.NONE and not self.own else asked

    def require_covers(self, n: int, steps: int) -> None:
        """Raise unless there is noise for that many coordinates and steps."""
        if self.table is None:
            return
        length, _, width = self.table.shape
        if width != n:
            raise ValueError(f"Replay's eps has {width} coordinates, but the problem has n = {n}.")
        if length < steps:
            raise ValueError(
                f"Replay's eps covers {length} steps, and {steps} are asked for; pass maxiter "
                f"from 0 to {length}, or a longer eps."
            )

    def sampler(self, n: int, samples: int) -> sampling.Sampler:
        if self.function is not None:  # the Python loop writes each result into a one-row table
            require_memory(3 * 8 * samples * n, f"{samples} samples of n = {n}", "lower samples")
            return sampling.sampler(self.kind, n, samples, table=np.zeros((1, samples, n)))
        if self.table is not None:
            return sampling.sampler(self.kind, n, samples, table=self.table)
        return sampling.sampler(self.kind, n, samples, self.scale, self.df)

    def rms_norm(self, n: int) -> float:
        """ε, the RMS norm of one sample's noise at the minimiser; NaN if unknown."""
        if self.function is not None or self.own:
            return math.nan
        if self.table is not None:
            return math.sqrt(n * np.mean(self.table**2))
        return 0.0 if self.kind == Kind.RELATIVE else self.std * math.sqrt(n)

    def limit(self, unit: float) -> float:
        """tr(H⁻¹Σ)/2 for one sample, given its value for the problem's own noise or for Σ = I."""
        if self.own:
            return unit
        if self.kind == Kind.TABLE:
            return math.nan
        return 0.0 if self.kind == Kind.RELATIVE or not self.std else unit * self.std**2

    def call(self, x: Array, samples: int, seed: int, step: int, probe: int = 0) -> Array:
        """The noise that the user's function gives at x. Each `probe` has its own stream."""
        assert self.function is not None
        rng = np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, probe, step]))
        eps = _checks.real_array("The noise", self.function(rng, x.copy(), samples))
        if eps.shape != (samples, x.size):
            raise ValueError(
                f"noise(rng, x, samples) returned shape {eps.shape}; return (samples, n) = "
                f"{(samples, x.size)}."
            )
        return eps
