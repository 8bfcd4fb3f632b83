"""Where an oracle's numbers come from: the truth about a problem, and the noise on top of it."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._noise_backend import NoiseBackend
from noisyqn.problems._minimiser import minimiser
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from qncore.base.arrays import padded, zeros
from qncore.sampling import ahead, philox
from qncore.sampling.sampling import Kind

AnyProblem = Quadratic | Problem

VALUES, SOLVER = 1, 2  # streams of random numbers, beside that of the gradients

_AHEAD = 2**14  # numbers that are drawn at once
_MOST_AHEAD = 256  # calls


def generator(seed: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[stream]))


def truth(problem: AnyProblem) -> Callable[[Array], tuple[float, float]]:
    """The function from x to its height and ‖g‖. Within bounds, g is the projected gradient.

    The height is f, but for a quadratic it is f − f*, from a formula without cancellation.
    """
    if isinstance(problem, Quadratic):
        gradient, best = problem.backend.gradient, minimiser(problem)

        def of_quadratic(x: Array) -> tuple[float, float]:
            g = gradient(x)
            return 0.5 * float((x - best).dot(g)), math.sqrt(g.dot(g))

        return of_quadratic
    exact, bounds = problem.backend.exact, problem.backend.bounds

    def of_problem(x: Array) -> tuple[float, float]:
        value, g = exact(x)
        if bounds is not None:
            g = np.where(np.where(g > 0, x <= bounds[0], x >= bounds[1]), 0.0, g)
        return value, math.sqrt(g.dot(g))

    return of_problem


def gradients(
    problem: AnyProblem, noise: NoiseBackend, samples: int, seed: int
) -> Callable[[Array], Array]:
    """The noisy gradient of one run. Call j gets the noise of sample j % S in step j // S."""
    if isinstance(problem, Problem) and noise.own:
        return problem.backend.stream(seed)
    true = problem.backend.gradient
    if noise.kind == Kind.NONE:
        return true
    if noise.function is not None:  # it may depend on x
        calls = iter(range(2**63))

        def with_function(x: Array) -> Array:
            step, sample = divmod(next(calls), samples)
            return true(x) + noise.call(x, samples, seed, step)[sample]

        return with_function
    draws = _draws(noise, problem.n, samples, seed)
    if noise.kind == Kind.RELATIVE:
        return lambda x: true(x) * next(draws)
    return lambda x: true(x) + next(draws)


def _draws(noise: NoiseBackend, n: int, samples: int, seed: int) -> Iterator[Array]:
    """The terms, or factors, of the noise. Each is valid until the next is asked for."""
    sampler, keys, width = noise.sampler(n, samples), philox.schedule(seed), padded(n)
    steps = max(1, min(_AHEAD // width, _MOST_AHEAD) // samples)
    base, mean, each = zeros(width), zeros(width), zeros(steps, samples, width)
    base[:n] = noise.kind == Kind.RELATIVE
    rows, first = list(each.reshape(-1, width)[:, :n]), 0
    while True:
        ahead.draw_steps(sampler, keys, first, base, mean, each)
        yield from rows
        first += steps


def values(problem: AnyProblem, noise: NoiseBackend, seed: int) -> Callable[[Array], float]:
    """The noisy objective of one run."""
    true = problem.backend.value
    if not noise.value_std:
        return true

    def draws() -> Iterator[float]:
        rng = generator(seed, VALUES)
        while True:
            yield from noise.value_errors(rng, _MOST_AHEAD).tolist()

    errors = draws()
    if noise.kind == Kind.RELATIVE:
        return lambda x: true(x) * (1 + next(errors))
    return lambda x: true(x) + next(errors)
