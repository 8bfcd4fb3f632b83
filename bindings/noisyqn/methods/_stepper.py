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
from noisyqn.csa._woodbury import Step
from noisyqn.methods._methods import Method, Observation
from qncore import directions, lowrank


def require_runnable(method: Method, n: int, samples: int, maxiter: int) -> None:
    """Refuse a method whose history cannot fit, or whose solver is not installed."""
    shapes = directions.shapes(method.settings(n, samples, maxiter), n, 1)
    require_memory(
        8 * sum(map(math.prod, shapes.values())),
        f"The history of {method} for n = {n}, {samples} samples and {maxiter} steps",
        "lower maxiter or samples, or use a limited-memory method (ml-bfgs, l-bfgs, lm-ccqn)",
    )
    method.require_installed()


class Stepper:
    """Turns the gradients in lane 0 of `memory` into a direction, whoever computes it."""

    def __init__(self, method: Method, memory: directions.Memory, n: int) -> None:
        self.memory = memory
        # Views without the kernels' padding.
        self.g, self.p = memory.g[0, :, :n], memory.p[0, :n]
        self.scenarios = memory.scenarios[: memory.settings.scenarios, :n]
        self._method = method
        self._rule = copy.deepcopy(method.users_rule)

    @property
    def step(self) -> int:
        return int(self.memory.state["step"][0])

    def direct(self, draw_samples: Callable[[], Array]) -> None:
        """Write this step's direction into `p`."""
        if self._rule is not None:
            self._ask(self._rule.direction, draw_samples)
        elif self._method.uses_ipopt:
            self._direct_with_ipopt()
        else:
            directions.next_direction(self.memory, 0)

    def _direct_with_ipopt(self) -> None:
        m, settings = self.memory, self.memory.settings
        if (rows := directions.pose(m, 0, True)) <= 0:
            directions.direct(m, 0, math.nan if rows else 0.0)
            return
        lines = np.stack(
            [part[: settings.scenarios, :rows].T for part in (m.envelope.a, m.envelope.b)]
        )
        if not np.isfinite(lines).all():
            directions.direct(m, 0, math.nan)
            return
        a, b = np.ldexp(lines, -math.frexp(np.abs(lines).max())[1])  # or the objective may overflow
        options = {"drop": settings.drop, "max_nodes": settings.max_nodes}
        solver, older = self._method.solver_of_csa, min(self._method.free_weights, rows) - 1
        found = csa.solve(a, b, lower=settings.delta - 1, solver=solver, **options)
        m.state["unproven"] += older > 0 or not found.optimal
        if older:
            self._free_weights(older, rows - 1, max(1 + found.gamma, settings.delta))
        else:
            directions.direct(m, 0, found.gamma)

    def _free_weights(self, older: int, held: int, u: float) -> None:
        """Model D or C, from the one-variable optimum u."""
        from noisyqn.csa import _weights

        m, settings, state = self.memory, self.memory.settings, self.memory.state[0]
        g, before = self.g[self.step % 2], self.g[1 - self.step % 2]
        step = Step(self.p, before, self.scenarios, self._differences(held), older)
        rho_hat = lowrank.secant_rho(state["alpha"], lowrank.dots(self.p, g, before))
        found = _weights.improve(step, g, rho_hat, u, settings)
        directions.direct(m, 0, (rho_hat / found.rho[-1] if found else u) - 1)
        if found:
            self.p[:] = found.direction

    def _differences(self, count: int) -> Array:
        """The last gradient differences before this step's, oldest first."""
        slots = np.arange(self.step - 1 - count, self.step - 1) % self.memory.settings.capacity
        panels = self.memory.history[0]
        return panels[slots // panels.shape[2], :, slots % panels.shape[2]]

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
