"""The direction kernels, driven one step at a time from Python."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from noisyqn import csa
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.csa._woodbury import Step
from noisyqn.methods._copies import Copies
from noisyqn.methods._methods import Method
from qncore.directions import directions, lowrank
from qncore.simulation import outside
from qncore.status import RUNNING


def require_runnable(method: Method, n: int, samples: int, maxiter: int) -> None:
    """Refuse a method whose history cannot fit, or whose solver is not installed."""
    shapes = directions.shapes(method.settings(n, samples, maxiter), n, 1)
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    require_memory(
        8 * (sum(sizes.values()) + maxiter * len(method.recorded)),
        f"The history of {method} for n = {n}, {samples} samples and {maxiter} steps",
        _remedy(method, max(sizes, key=sizes.__getitem__), n, samples, maxiter),
    )
    method.require_installed()


def _remedy(method: Method, largest: str, n: int, samples: int, maxiter: int) -> str:
    """What would shrink the `largest` of the method's arrays."""
    settings = method.settings(n, samples, maxiter)
    if largest in ("g", "p") or (largest == "scenarios" and settings.scenarios == 1):
        return "use a smaller problem"
    if largest in ("scenarios", "dots", "tree") or (largest == "a" and samples > settings.capacity):
        return "lower samples"
    if settings.rule == directions.Rule.L_BFGS:
        return "lower its option memory, or use ml-bfgs, which keeps no history"
    if getattr(method, "window", None) is not None:
        return "lower its option window, or use ml-bfgs, which keeps no history"
    return "lower maxiter, or use a limited-memory method (ml-bfgs, l-bfgs, lm-ccqn)"


class Users:
    """A user's rule, if the method has one, started afresh in each lane of a memory."""

    def __init__(self, method: Method, m: directions.Memory, n: int, steps: int = 1) -> None:
        rule: Any = method
        prepared = rule.prepare(n) if method.is_compiled else None
        self.copies, address = None, prepared.program.address if prepared else outside.NO_RULE
        if method.users_rule is not None and prepared is None:
            self.copies = Copies(method.users_rule, method.recorded, m, n)
            address = outside.IN_PYTHON
        self.reads_samples = prepared is not None and prepared.reads_samples
        self.outside = outside.outside(address, len(m.p), max(steps, 1), len(method.recorded))
        if prepared is not None:
            prepared.start(self.outside.states)


class Stepper:
    """Turns the gradients in lane 0 of `memory` into a direction, whoever computes it."""

    def __init__(
        self, method: Method, memory: directions.Memory, n: int, users: Users | None = None
    ) -> None:
        self.method, self.memory = method, memory
        # Views without the kernels' padding.
        self.g, self.p = memory.g[0, :, :n], memory.p[0, :n]
        self.scenarios = memory.scenarios[: memory.settings.scenarios, :n]
        self._users = users or Users(method, memory, n)

    @property
    def step(self) -> int:
        return int(self.memory.state["step"][0])

    @property
    def is_kernel(self) -> bool:
        """Whether `directions.next_direction` is all that `direct` does."""
        return self.method.users_rule is None and not self.method.uses_ipopt

    @property
    def recorded(self) -> Array:
        """The numbers that a user's rule recorded last."""
        return self._users.outside.recorded[0, -1]

    def direct(self, draw_samples: Callable[[], Array], x: Array) -> None:
        """Write the direction at x into `p`."""
        if self.method.users_rule is not None:
            self._ask(self._users, draw_samples, x)
        elif self.method.uses_ipopt:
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
        solver, older = self.method.solver_of_csa, min(self.method.free_weights, rows) - 1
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

    def _ask(self, rule: Users, draw_samples: Callable[[], Array], x: Array) -> None:
        m, step, table = self.memory, self.step, rule.outside.recorded
        if rule.copies is not None:
            rule.copies.direct([RUNNING], step, x[None], lambda _: draw_samples(), table)
            outside.settle(m.state[0], m.p[0], m.g[0, step % 2])
            return
        called = rule.outside
        if rule.reads_samples:
            called = called._replace(samples=np.array(draw_samples()[None], order="C"))
        outside.direct(called, m, 0, np.array(x))
