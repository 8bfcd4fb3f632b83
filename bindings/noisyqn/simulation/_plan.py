"""A simulation whose arguments are checked, and how it is best run."""

import functools
import math
from dataclasses import dataclass
from typing import Any

from noisyqn._support import _checks
from noisyqn._support._memory import require_memory
from noisyqn.methods import _code, _stepper
from noisyqn.methods._methods import Method
from noisyqn.noise import Noise
from noisyqn.problems._quadratic import Quadratic
from qncore.base.panels import PANEL, TILE_ROWS
from qncore.directions import directions
from qncore.sampling.sampling import Kind
from qncore.simulation import projection, search

_DEFAULT_RTOL = 1e-10
_PYTHON_STEP_SECONDS = 0.05  # as with Ipopt, the slowest
_PYTHON_RULE_SECONDS = 2e-5
# Lanes share the pass over a dense H, and compete for the cache with their histories.
_LANES = 4 * TILE_ROWS
_SHARED_HISTORY_BYTES = 2**15
# Otherwise they share only the set-up in Python, which matters for short vectors alone.
_SHORT_VECTOR = 300
_SHARED_SAMPLES = 10**6  # entries; each lane of a user's rule may hold all those of a step
_DOMINANT_SHARE = 0.4


@dataclass(frozen=True)
class Plan:
    """Checked arguments of a simulation, all but the seed."""

    problem: Quadratic
    method: Method
    noise: Noise
    samples: int
    tol: float | None
    maxiter: int
    reduced: bool = False  # whether only the distribution of results matters, see `_reduction`

    @classmethod
    def checked(
        cls, problem: Quadratic, method: Method, noise: Noise, samples: Any, tol: Any, maxiter: Any
    ) -> "Plan":
        maxiter = _checks.integer("maxiter", maxiter, low=0, high=_checks.MAX_COUNT)
        require_memory(16 * maxiter, f"The norms of {maxiter} steps", "lower maxiter")
        noise.backend.require_covers(problem.n, maxiter)
        tol = None if tol is None else _checks.real("tol", tol, low=0.0)
        samples = noise.backend.samples(_checks.samples(samples))
        if method.line_search == "secant" and noise.backend.table is not None:
            raise ValueError(
                f"{method} takes two more gradients a step, for which a Replay has no noise; use "
                "another line_search, or a noise function."
            )
        _stepper.require_runnable(method, problem.n, samples, maxiter)
        return cls(problem, method, noise, samples, tol, maxiter)

    @property
    def tolerances(self) -> tuple[float, float]:
        """Absolute, and relative to the first gradient."""
        if self.tol is not None:
            return self.tol, 0.0
        return 0.0, _DEFAULT_RTOL if self.noise.backend.kind == Kind.NONE else 0.0

    @property
    def evaluations(self) -> int:
        """The noisy gradients that one step uses."""
        return self.samples + (search.PROBES if self.method.line_search == "secant" else 0)

    @property
    def uses_loop(self) -> bool:
        """Whether the compiled loop takes the steps, even if a Python rule directs them."""
        calls_back = self.method.uses_ipopt or self.noise.backend.function is not None
        return not calls_back and self.problem.backend.packed is not None

    @property
    def compiled(self) -> bool:
        """Whether a step needs no Python at all."""
        return self.uses_loop and not self.method.needs_python

    @property
    def has_subproblem(self) -> bool:
        return self.settings.scenarios > 0

    @functools.cached_property
    def projected(self) -> bool:
        """Whether the subproblem's samples are drawn only along the vectors that it uses."""
        return (
            self.reduced
            and self.compiled
            and self.noise.backend.kind == Kind.GAUSSIAN
            and self.settings.rule == directions.Rule.CSA
            and projection.most_differences(self.settings, self.problem.n) >= 0
        )

    @functools.cached_property
    def lanes(self) -> int:
        """How many seeds are best run together. It changes no result."""
        H, n = self.problem.backend.packed, self.problem.n
        if not self.uses_loop or H is None or not (len(H.panels) or n <= _SHORT_VECTOR):
            return 1
        if self.method.needs_python and _code.Code(self.method.users_rule).shares_state():
            return 1
        if self.method.is_compiled and _code.Code(self.method.users_rule).seeds:
            return 1  # lanes would draw from one generator in turn
        if self.method.users_rule is not None and self.samples * n > _SHARED_SAMPLES:
            return 1
        if self.method.users_rule is not None and n > _SHORT_VECTOR:
            return TILE_ROWS  # each may hold a matrix as large as H
        if self.method.needs_python:
            return 2 * _LANES  # they also share the calls from Python
        history = 8 * math.prod(self._shapes["history"])
        if history > max(_SHARED_HISTORY_BYTES, H.panels.size):
            return 1
        return _LANES * (4 if n <= PANEL else 1)

    @property
    def step_seconds(self) -> float:
        """A guess at the time of one step, to a factor of ten. It only sizes pieces of work."""
        if not self.uses_loop:
            return _PYTHON_STEP_SECONDS
        return 5e-11 * self._step_work + (0 if self.compiled else _PYTHON_RULE_SECONDS)

    @functools.cached_property
    def product_dominates(self) -> bool:
        """Whether the product with H takes much of a step's time. It changes no result."""
        return self.problem.backend.product_work > _DOMINANT_SHARE * self._step_work

    @functools.cached_property
    def _step_work(self) -> int:
        """A guess, in multiply-adds of a dense product."""
        settings, shapes = self.settings, self._shapes
        draws = (
            1
            if self.noise.backend.kind <= Kind.RELATIVE and not settings.scenarios
            else self.samples
        )
        work = self.problem.backend.product_work + 50 * draws * self.problem.n
        work += math.prod(shapes["history"]) * max(8, settings.scenarios // 2)
        work += 10 * math.prod(shapes["a"]) * (settings.max_nodes if settings.drop > 1 else 1)
        return work

    @functools.cached_property
    def settings(self) -> directions.Settings:
        settings = self.method.settings(self.problem.n, self.samples, self.maxiter)
        if self.reduced and settings.rule == directions.Rule.BFGS_PAIRS:
            # Faster, but it rounds differently, which would change the curve of a default seed.
            return settings._replace(rule=int(directions.Rule.BFGS_TERMS))
        return settings

    @functools.cached_property
    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return directions.shapes(self.settings, self.problem.n, 1)
