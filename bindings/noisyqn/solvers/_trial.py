"""The checked arguments of a solver's run."""

import functools
from dataclasses import dataclass

from noisyqn._support._checks import Array
from noisyqn.methods._methods import Method
from noisyqn.noise import Noise
from noisyqn.problems import _compiled
from noisyqn.problems._nonlinear_backend import Objective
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
        return self.problem.backend.bounds

    @property
    def own(self) -> Objective | None:
        """The problem's backend, if that draws the samples."""
        backend = self.problem.backend
        return backend if self.noise.backend.own and isinstance(backend, Objective) else None

    @property
    def full_cost(self) -> int:
        """What the oracle asks for the true gradient, or 0 if it sells none."""
        return self.own.full_cost if self.own else int(self.noise.backend.kind == Kind.NONE)

    @property
    def refuses_draws(self) -> str:
        """Why the noise cannot be repeated at another point, if it cannot."""
        if self.own and self.own.has_memory:
            return "a sampler has a memory. Give the problem a sample(x, rng) in its place"
        replayed = self.noise.backend.table is not None
        return "replayed noise has its own order. Use another noise" if replayed else ""

    def compiled_problem(self) -> _compiled.Compiled | None:
        """For one run. None if the problem or the noise needs Python."""
        noise = self.noise.backend
        needs_python = noise.function is not None or noise.table is not None
        return None if needs_python else self.problem.backend.compiled

    @functools.cached_property
    def is_compiled(self) -> bool:
        """Whether the oracle is. The method may still need Python between its calls."""
        return self.method.takes_compiled_oracle and self.compiled_problem() is not None
