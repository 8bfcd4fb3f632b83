"""The internal interface of a nonlinear problem: all that the rest of the package may use."""

import contextlib
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from noisyqn._support import _checks, _fingerprint, _names, _source_hash
from noisyqn._support._checks import Array, Mask
from noisyqn._support._noise_backend import NoiseBackend
from noisyqn.problems import _compiled, _local_minimum, _soundness
from noisyqn.problems._backend import Backend
from noisyqn.problems._compiled import Compiled
from noisyqn.problems._local_minimum import Box, Minimum

__all__ = ["Box", "Objective", "Rng"]

Rng = np.random.Generator

_FLOAT = np.dtype(np.float64)
_LIMIT_SEED = 12345
_SAME_MINIMUM = 1e-6  # as a share of the fall from x0, or of the limit for one sample


class Objective(Backend):
    """A user's functions, whose results are checked here. Each gets its own copy of x."""

    # For a problem that release 0.3.0 pickled, which has neither.
    full_cost = 0
    _built_in: Compiled | None = None

    def __init__(
        self,
        value: Callable[[Array], Any],
        gradient: Callable[[Array], Any],
        x0: Array,
        *,
        sample: Callable[[Array, Rng], Any] | None = None,
        sampler: Callable[[Rng], Callable[[Array], Any]] | None = None,
        bounds: Box | None = None,
        minimum: float | None = None,
        limit: float | None = None,
        full_cost: int = 0,
        built_in: Compiled | None = None,
    ) -> None:
        """`built_in` is the compiled form of functions that are this package's own."""
        self.full_cost, self._built_in = full_cost, built_in
        self._value, self._gradient, self._sample, self._sampler = value, gradient, sample, sampler
        self.x0, self.bounds, self._minimum, self._limit = x0, bounds, minimum, limit
        self.has_noise = sample is not None or sampler is not None

    def value(self, x: Array) -> float:
        found = self._value(x.copy())
        if isinstance(found, float):
            return float(found)
        if (array := _checks.real_array("value(x)", found)).size != 1:
            raise ValueError(f"value(x) has shape {array.shape}; return one number.")
        return array.item()

    def gradient(self, x: Array) -> Array:
        return self._vector("gradient(x)", self._gradient(x.copy()))

    def exact(self, x: Array) -> tuple[float, Array]:
        return self._built_in.exact(x) if self._built_in else (self.value(x), self.gradient(x))

    def _vector(self, name: str, found: Any) -> Array:
        """A copy, since a function may reuse its result."""
        if type(found) is np.ndarray and found.dtype is _FLOAT and found.shape == self.x0.shape:
            return found.copy()
        return _checks.flat(name, _checks.real_array(name, found), len(self.x0))

    @property
    def has_memory(self) -> bool:
        return self._sampler is not None

    @property
    def compiled(self) -> Compiled | None:
        if self._built_in is not None or self.has_memory:
            return self._built_in
        return _compiled.of_users(self._value, self._gradient, self._sample)

    def stream(self, seed: int) -> Callable[[Array], Array]:
        """The problem's own noisy gradient, for one run."""
        return self.noisy(np.random.default_rng(seed))

    def noisy(self, rng: Rng) -> Callable[[Array], Array]:
        if self._built_in is not None:
            return self._built_in.noisy(rng)
        sample, vector = self._sample, self._vector
        if sample is not None:
            return lambda x: vector("sample(x, rng)", sample(x.copy(), rng))
        assert self._sampler is not None
        if not callable(draw := self._sampler(rng)):
            raise TypeError(f"sampler(rng) must return a function of x, got {draw!r:.60}.")
        return lambda x: vector("The sampler's gradient", draw(x.copy()))

    def hessian(self, x: Array, free: Mask) -> Array:
        """Among the free variables."""
        return _local_minimum.differenced_hessian(self.gradient, x, free)

    def require_sound(self) -> None:
        value, gradient = self.exact(self.x0)
        _checks.finite_array("value(x0)", value)
        _checks.finite_array("gradient(x0)", gradient)
        if self.has_noise:
            self.stream(0)(self.x0)
        if self._minimum is not None and value < self._minimum:
            raise ValueError(
                f"minimum={self._minimum:g} is above value(x0) = {value:g}; give the least value "
                "of f, or leave minimum out."
            )

    def settle(self) -> None:
        _ = self.best

    def references(self, noise: NoiseBackend) -> tuple[float, float]:
        return self.best.value, noise.limit(self.best.limit)

    def truth(self) -> Callable[[Array, Array], float]:
        """The height is f."""

        def exact(x: Array, g: Array) -> float:
            value, g[:] = self.exact(x)
            return value

        return exact

    def gaps(self, heights: Array) -> Array:
        return heights - self.best.value

    def overflowed(self, norms: Array, heights: Array) -> Mask:
        return ~np.isfinite(norms + heights)

    @property
    def minimum(self) -> float:
        return self.best.value if self._minimum is None else self._minimum

    @functools.cached_property
    def best(self) -> Minimum:
        """The minimum from which every run's gap is measured."""
        given = self._minimum
        if mismatch := not self._built_in and _soundness.mismatch(self.exact, self.x0, self.bounds):
            if given is None:
                raise ValueError(mismatch)
            warnings.warn(mismatch, stacklevel=1)
        if given is not None and (mismatch or not self._computes_limit):
            return self._described(None, given)
        try:
            x = self._polished(self.x0)
        except _local_minimum.NotFoundError:
            if given is None:
                raise
            return self._described(None, given)
        value = self.value(x)
        if given is None:
            return self._described(x, value)
        same = abs(value - given) <= _SAME_MINIMUM * (self.value(self.x0) - given)
        return self._described(x if same else None, given)

    def minimum_for(self, answer: Array) -> Minimum:
        """The local minimum that an exact method reaches from `answer`, and the limit there."""
        best, x = self.best, self._polished(answer)
        value = self.value(x)
        if not math.isfinite(value):
            return best
        if abs(value - best.value) < _SAME_MINIMUM * best.limit:
            return best._replace(x=x, value=value)
        # A minimum that is nearly singular has a huge limit, which would flatter any answer.
        found = self._described(x, value)
        return found._replace(limit=min(best.limit, found.limit))

    @property
    def _computes_limit(self) -> bool:
        """Samples with a memory have no Σ that a formula for independent ones could use."""
        small = len(self.x0) <= _local_minimum.LARGEST_HESSIAN
        return small and self._limit is None and self._sampler is None

    def _polished(self, x: Array) -> Array:
        found = _local_minimum.polished(self.exact, self.hessian, x, self.bounds)
        _soundness.require_no_way_down(self.exact, x, found, self.bounds)
        return found

    def _described(self, x: Array | None, value: float, *, convex: bool = False) -> Minimum:
        if x is None or not self._computes_limit:
            return Minimum(x, value, math.nan if self._limit is None else self._limit)
        free = _local_minimum.free(x, self.bounds)
        sample = self.stream(_LIMIT_SEED) if self.has_noise else None
        H = self.hessian(x, free)
        return Minimum(x, value, *_local_minimum.limit(H, x, free, sample, convex))

    @functools.cached_property
    def fingerprint(self) -> str:
        return self._numbers_fingerprint + self._noise_fingerprint(_fingerprint.of)

    @property
    def earlier_fingerprint(self) -> str:
        """The one that releases up to 0.3.0 stored."""
        recipe = functools.partial(_source_hash.of, deep=True)
        return self._numbers_fingerprint + self._noise_fingerprint(recipe)

    @functools.cached_property
    def _numbers_fingerprint(self) -> str:
        """f and its slope are known by two points, to the digits on which machines agree."""
        step = np.cos(np.arange(len(self.x0))) * (np.abs(self.x0) + 1) / 64
        beside = self.x0 + step if self.bounds is None else (self.x0 + step).clip(*self.bounds)
        numbers = [self.value(self.x0), self._minimum, self._limit]
        # The second point may lie outside the domain of f.
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError, ValueError):
            numbers += [self.value(beside), float(self.gradient(beside) @ step)]
        text = " ".join("-" if number is None else f"{number:.7g}" for number in numbers)
        digits = np.frombuffer(text.encode(), np.uint8)
        return _names.digest(self.x0, *self.bounds or (), digits)

    def _noise_fingerprint(self, recipe: Callable[[Any], str]) -> str:
        cost = f"+{self.full_cost}" if self.full_cost else ""
        return recipe(self._sample or self._sampler) + cost if self.has_noise else ""
