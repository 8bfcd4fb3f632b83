"""The checked arguments of a solver's run."""

import functools
from dataclasses import dataclass

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.noise import Noise
from noisyqn.problems import _compiled
from noisyqn.problems._minimiser import minimiser
from noisyqn.problems._problem import Problem
from noisyqn.problems._quadratic import Quadratic
from qncore.sampling.sampling import Kind


@dataclass(frozen=True)
class Trial:
    """All but the seed."""

    problem: Quadratic | Problem
    method: Method
    noise: Noise
    samples: int  # calls in a step
    tol: float | None
    maxiter: int
    timed: bool = False

    @property
    def evaluations(self) -> int:
        return self.samples

    @property
    def bounds(self) -> tuple[Array, Array] | None:
        return self.problem.backend.bounds if isinstance(self.problem, Problem) else None

    @property
    def full_cost(self) -> int:
        """What the oracle asks for the true gradient, or 0 if it sells none."""
        noise = self.noise.backend
        if isinstance(self.problem, Problem) and noise.own:
            return self.problem.backend.full_cost
        return int(noise.kind == Kind.NONE)

    @property
    def refuses_draws(self) -> str:
        """Why the noise cannot be repeated at another point, if it cannot."""
        if isinstance(self.problem, Problem) and self.problem.backend.has_memory:
            return "a sampler has a memory. Give the problem a sample(x, rng) in its place"
        replayed = self.noise.backend.table is not None
        return "replayed noise has its own order. Use another noise" if replayed else ""

    def compiled_problem(self) -> _compiled.Compiled | None:
        """For one run. None if the problem or the noise needs Python."""
        problem, noise = self.problem, self.noise.backend
        if noise.function is not None or noise.table is not None:
            return None
        if isinstance(problem, Problem):
            return problem.backend.compiled
        H = problem.backend.packed
        return H and _compiled.quadratic(H, problem.c, problem.d, minimiser(problem))

    @functools.cached_property
    def is_compiled(self) -> bool:
        """Whether the oracle is. The method may still need Python between its calls."""
        return self.method.takes_compiled_oracle and self.compiled_problem() is not None
