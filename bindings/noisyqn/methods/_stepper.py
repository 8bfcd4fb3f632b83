"""The direction kernels, driven one step at a time from Python."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from noisyqn import csa
from noisyqn._support import _checks
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.methods._methods import Method, Observation
from qncore import directions


def require_runnable(method: Method, n: int, samples: int, maxiter: int) -> None:
    """Refuse a method whose history cannot fit, or whose solver is not installed."""
    shapes = directions.shapes(method.settings(n, samples, maxiter), n, 1)
    require_memory(
        8 * sum(map(math.prod, shapes.values())),
        f"The history of {method} for n = {n}, {samples} samples and {maxiter} steps",
        "lower maxiter or samples, or use a limited-memory method (ml-bfgs, l-bfgs, lm-ccqn)",
    )
    if method.uses_ipopt:
        csa.require_ipopt()


class Stepper:
    """Turns the gradients in lane 0 of `memory` into a direction, whoever computes it."""

    def __init__(self, method: Method, memory: directions.Memory, n: int) -> None:
        self.memory = memory
        # Views without the kernels' padding.
        self.g, self.p = memory.g[0, :, :n], memory.p[0, :n]
        self.scenarios = memory.scenarios[: memory.settings.scenarios, :n]
        self._ipopt = method.uses_ipopt
        self._rule = copy.deepcopy(method.users_rule)

    @property
    def step(self) -> int:
        return int(self.memory.state["step"][0])

    def direct(self, draw_samples: Callable[[], Array]) -> None:
        """Write this step's direction into `p`."""
        if self._rule is not None:
            self._ask(self._rule.direction, draw_samples)
        elif self._ipopt:
            directions.direct(self.memory, 0, self._solve_with_ipopt())
        else:
            directions.next_direction(self.memory, 0)

    def _solve_with_ipopt(self) -> float:
        m, settings = self.memory, self.memory.settings
        rows = directions.pose(m, 0)
        if rows <= 0:
            return math.nan if rows else 0.0
        a, b = (part[: settings.scenarios, :rows].T for part in (m.envelope.a, m.envelope.b))
        if not (np.isfinite(a).all() and np.isfinite(b).all()):
            return math.nan
        solution = csa.solve(a, b, lower=settings.delta - 1, drop=settings.drop, solver="ipopt")
        m.state["unproven"] += not solution.optimal
        return solution.gamma

    def _ask(self, direction: Callable[..., object], draw_samples: Callable[[], Array]) -> None:
        m, step = self.memory, self.step
        g, p = self.g[step % 2], self.p
        previous: Any = (self.g[1 - step % 2].copy(), p.copy(), float(m.state["alpha"][0]))
        g_before, p_before, alpha = previous if step else (None, None, None)

        def draw() -> Array:
            if self.step != step:  # the run has moved on, and would give another step's samples
                raise RuntimeError(f"The samples of step {step} are gone; read them in that step.")
            return draw_samples()

        seen = Observation(step, g.copy(), g_before, p_before, alpha, draw)
        name = "The rule's direction"
        p[:] = _checks.flat(name, _checks.real_array(name, direction(seen)), p.size)
        if not np.isfinite(p).all():
            m.state["restarts"] += 1
            p[:] = -g
