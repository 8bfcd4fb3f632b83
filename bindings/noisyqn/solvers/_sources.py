"""Where a Python oracle's numbers come from: the noise on a problem's functions."""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.solvers._trial import Trial
from qncore.base.arrays import padded, zeros
from qncore.oracle import errors
from qncore.sampling import philox
from qncore.sampling.sampling import Kind, Stream

VALUES, SOLVER = 1, 2  # streams of random numbers, beside that of the gradients

_AHEAD = 2**14  # numbers that are drawn at once
_MOST_AHEAD = 256  # calls


def generator(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[stream]))


class Sources:
    """The noisy functions of one run. Each is set up when it is first asked for."""

    def __init__(self, trial: Trial, seed: int) -> None:
        self._problem, self._noise = trial.problem, trial.noise.backend
        self._samples, self._seed = trial.samples, seed
        self._own = trial.own

    @functools.cached_property
    def gradient(self) -> Callable[[Array], Array]:
        """Call j gets the noise of sample j % S in step j // S."""
        problem, noise, samples, seed = self._problem, self._noise, self._samples, self._seed
        if self._own:
            return self._own.stream(seed)
        true, calls = problem.backend.gradient, itertools.count()

        def with_function(x: Array) -> Array:
            step, sample = divmod(next(calls), samples)
            return true(x) + noise.call(x, samples, seed, step)[sample]

        if noise.function is not None:  # it may depend on x
            return with_function
        terms, combine = self._terms(), np.multiply if noise.kind == Kind.RELATIVE else np.add
        return true if noise.kind == Kind.NONE else lambda x: combine(true(x), next(terms))

    @functools.cached_property
    def drawn(self) -> Callable[[Array, int], Array]:
        problem, noise, keys = self._problem, self._noise, philox.schedule(self._seed)
        true, sampler = problem.backend.gradient, noise.sampler(problem.n, 1)
        if self._own:
            rng, state = errors.reseedable()
            sample = self._own.noisy(rng)
            return lambda x, draw: errors.reseed(state, keys, draw, sampler.words) or sample(x)
        if noise.function is not None:
            return lambda x, draw: true(x) + noise.call(x, 1, self._seed, draw, Stream.DRAWS)[0]
        base, term = self._base(), zeros(padded(problem.n))

        def with_term(x: Array, draw: int) -> Array:
            errors.of_draw(sampler, keys, draw, base, term)
            return (np.multiply if noise.kind == Kind.RELATIVE else np.add)(true(x), term[: len(x)])

        return (lambda x, _: true(x)) if noise.kind == Kind.NONE else with_term

    @functools.cached_property
    def value(self) -> Callable[[Array], float]:
        true, noise, rng = self._problem.backend.value, self._noise, generator(self._seed, VALUES)
        return lambda x: errors.noisy_value(true(x), rng, noise.kind, noise.value_std, noise.df)

    def _base(self) -> Array:
        """The noisy form of this is the noise's term, or its factor."""
        base = zeros(padded(self._problem.n))
        base[: self._problem.n] = self._noise.kind == Kind.RELATIVE
        return base

    def _terms(self) -> Iterator[Array]:
        """Each is valid until the next is asked for."""
        n, samples, base = self._problem.n, self._samples, self._base()
        sampler, keys = self._noise.sampler(n, samples), philox.schedule(self._seed)
        steps = max(1, min(_AHEAD // len(base), _MOST_AHEAD) // samples)
        mean, each = zeros(len(base)), zeros(steps, samples, len(base))
        rows = list(each.reshape(-1, len(base))[:, :n])
        for first in itertools.count(0, steps):
            errors.draw_steps(sampler, keys, first, base, mean, each)
            yield from rows
