"""The two drivers of the kernels: the compiled loop, and a Python loop for what must call back."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from noisyqn import csa
from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.methods import _stepper
from noisyqn.methods._copies import Copies
from noisyqn.methods._methods import UsersRule
from noisyqn.methods._rule import LINE_SEARCHES
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._result import Iterate
from qncore.base.arrays import zeros
from qncore.directions import directions
from qncore.sampling import sampling
from qncore.simulation import loop, projection, search
from qncore.simulation.products import hessian_product
from qncore.simulation.run import TRACE_SCALARS, TRACE_VECTORS, start
from qncore.status import RUNNING, Status

# Python gets control back about this often, in seconds, to notice Ctrl-C and draw progress.
_SLICE = 0.05

Tick = Callable[[int], None]  # told the steps taken so far; may raise to end the run


def _plainest_loop() -> Any:
    """The machine code of the loop without a subproblem, if just one form of it has been called.

    Numba's search for it, by the types of some forty arrays, would take most of each step.
    """
    kernel: Any = loop.iterate
    forms = [done for kinds, done in list(kernel.overloads.items()) if kinds[-2] == numba.none]
    return forms[0].entry_point if len(forms) == 1 else kernel


class Lockstep:
    """The runs of one plan for a few seeds, from the start to their stop.

    With `gap`, `run.gaps` holds f − f* wherever `run.norms` holds ‖g‖.
    """

    def __init__(
        self, plan: Plan, seeds: Sequence[int], *, trace: bool = False, gap: bool = False
    ) -> None:
        problem, n = plan.problem, plan.problem.n
        if trace:
            size = 8 * plan.maxiter * (len(TRACE_VECTORS) * n + len(TRACE_SCALARS))
            what = f"A trace of {plan.maxiter} steps with n = {n}"
            require_memory(size, what, "lower maxiter, or pass a callback in place of trace=True")
        self.plan, self._seeds = plan, seeds
        self.failure = ""
        self.memory = directions.memory(plan.settings, n, len(seeds))
        self.sampler = plan.noise.backend.sampler(n, plan.samples)
        self.projection = None
        if plan.projected:
            self.projection = projection.projection(plan.settings, n, len(seeds))
        self._users = _stepper.Users(plan.method, self.memory, n, plan.maxiter)
        self.run = start(
            problem.backend.c,
            problem.backend.x0,
            seeds,
            self.sampler,
            self.memory,
            maxiter=plan.maxiter,
            search=LINE_SEARCHES[plan.method.line_search],
            rule=self._users.outside,
            trace=trace,
            # Fused with the product, the sums round differently from those of a default run.
            diagonal=problem.backend.diagonal if plan.reduced else None,
            minimiser=problem.backend.minimiser if gap else None,
        )
        if self._users.reads_samples:
            self._keep_samples()
        progress = self.run.progress
        progress["tol"], progress["rtol"] = plan.tolerances
        if problem.backend.indefinite:
            progress["status"] = Status.NOT_POSITIVE_DEFINITE

    @property
    def x(self) -> Array:
        """Lane 0's iterate."""
        return self.run.x[0, : self.plan.problem.n]

    @property
    def gradient(self) -> Array:
        """Lane 0's true gradient."""
        return self._true(0)

    def recorded(self, lane: int) -> dict[str, float]:
        """The numbers of a user's rule, as they were for the last step that it took."""
        row = self.run.rule.recorded[lane, max(self.memory.state["step"][lane] - 1, 0)]
        return dict(zip(self.plan.method.recorded, row.tolist(), strict=True))

    def finish(
        self, callback: Callable[[Iterate], object] | None = None, tick: Tick | None = None
    ) -> None:
        if not self.plan.uses_loop:
            self._python_loop(callback, tick)
        elif self._users.copies is not None:
            self._with_python_rule(self._users.copies, callback, tick)
        elif callback is None:
            self._compiled_loop(tick)
        else:
            self._step_by_step(callback, tick)

    def iterate(self, steps: int) -> bool:
        """Take up to that many steps in compiled code. Return whether all runs have stopped."""
        try:
            return loop.iterate(*self._arguments(steps))
        except Exception as error:
            if self.plan.method.is_compiled and len(self._seeds) == 1:
                raise self._in_python() or error from None
            raise

    def _in_python(self) -> Exception | None:
        """What a compiled rule that has failed raises as Python, where errors have a line."""
        method: Any = self.plan.method
        steps = min(int(self.memory.state["step"][0]) + 1, self.plan.maxiter)
        uncompiled = UsersRule(method.rule, method.line_search)
        plan = dataclasses.replace(self.plan, method=uncompiled, maxiter=steps)
        try:
            with np.errstate(all="ignore"):
                Lockstep(plan, self._seeds).finish()
        except Exception as error:
            return error
        return None

    def _arguments(self, steps: int) -> Any:
        options = self.plan.product_dominates, self.plan.has_subproblem or None, self.projection
        return (
            self.plan.problem.backend.packed,
            self.sampler,
            self.run,
            self.memory,
            steps,
            *options,
        )

    def _compiled_loop(self, tick: Tick | None) -> None:
        m = self.memory
        steps = max(1, int(_SLICE / (self.plan.step_seconds * len(m.p))))
        while True:
            began = time.perf_counter()
            if self.iterate(steps):
                return
            growth = _SLICE / max(time.perf_counter() - began, _SLICE / 2)
            steps = max(1, int(steps * growth))
            if tick is not None:
                tick(int(m.state["step"].min()))

    def _step_by_step(self, callback: Callable[[Iterate], object], tick: Tick | None) -> None:
        """The compiled loop, which has found the next direction by the time that it returns."""
        state, stopped = self.memory.state[0], self.iterate(1)
        while not stopped:
            step, counts = state["step"], (state["restarts"], state["unproven"])
            stopped = self.iterate(1)
            if tick is not None:
                tick(int(state["step"]))
            if state["step"] > step and not self._report(callback, int(state["step"])):
                state["restarts"], state["unproven"] = counts  # that direction is never taken
                return

    def _with_python_rule(
        self, copies: Copies, callback: Callable[[Iterate], object] | None, tick: Tick | None
    ) -> None:
        """One call of the compiled loop takes a step in all lanes. Then the rule directs each."""
        arguments = self._arguments(1)
        stopped, iterate = loop.iterate(*arguments), _plainest_loop()
        status, steps = self.run.progress["status"], self.memory.state["step"]
        x, table, asked = self.run.x[:, : self.plan.problem.n], self.run.rule.recorded, False

        def draw(lane: int) -> Array:
            nonlocal asked
            asked, kept = True, self.run.rule.samples
            return kept[lane, :, : x.shape[1]].copy() if kept.size else self._samples(lane)

        for step in itertools.count():
            if step and tick is not None:
                tick(step)
            if callback is not None and steps[0] == step > 0 and not self._report(callback, step):
                return
            if stopped:
                return
            copies.direct(status.tolist(), step, x, draw, table)
            if asked and not self.run.rule.samples.size:  # it will ask again
                self._keep_samples()
                arguments = self._arguments(1)
            stopped = iterate(*arguments)

    def _keep_samples(self) -> None:
        """From now on, let the compiled loop draw the single samples along with their mean."""
        (lanes, length), count = self.run.x.shape, self.plan.samples
        what = f"{count} samples of n = {self.plan.problem.n}"
        require_memory(8 * (lanes + 1) * count * length, what, "lower samples")
        rule = self.run.rule._replace(samples=zeros(lanes, count, length))
        self.run = self.run._replace(rule=rule)

    def _python_loop(self, callback: Callable[[Iterate], object] | None, tick: Tick | None) -> None:
        run, m, noise = self.run, self.memory, self.plan.noise
        stepper = _stepper.Stepper(self.plan.method, m, self.plan.problem.n, self._users)
        progress = run.progress[0]
        self._refresh()
        while progress["status"] == RUNNING:
            step = stepper.step
            if noise.backend.function is not None:
                self.sampler.table[0] = noise.backend.call(
                    self.x, self.plan.samples, self._seeds[0], step
                )
            loop.sample(self.sampler, run, m, 0)
            try:
                stepper.direct(functools.partial(self._samples, 0), self.x)
            except csa.SolverError as error:
                progress["status"], self.failure = Status.SUBPROBLEM_FAILED, str(error)
                return
            self._multiply(m.p)
            if run.search == search.Search.SECANT and self.sampler.kind != sampling.Kind.NONE:
                self._probe(step, stepper.p)
            loop.advance(run, m, 0)
            if progress["stale"]:
                self._refresh()
            if tick is not None:
                tick(stepper.step)
            if callback is not None and stepper.step > step:
                self._report(callback, stepper.step)

    def _probe(self, step: int, p: Array) -> None:
        noise, progress = self.plan.noise.backend, self.run.progress[0]
        if noise.function is None:
            loop.probe(self.sampler, self.run, self.memory, 0)
        elif p.any():
            t = search.spread(progress["longest"], self.memory.p[0])
            ahead, behind = (
                noise.call(self.x + side * t * p, 1, self._seeds[0], step, probe)[0]
                for probe, side in ((1, 1), (2, -1))
            )
            progress["blur"] = p @ (ahead - behind) / (2 * t)

    def _multiply(self, rows: Array) -> None:
        problem = self.plan.problem
        if problem.backend.packed is None:
            self.run.product[0, : problem.n] = problem.backend.product(rows[0, : problem.n])
        else:
            hessian_product(problem.backend.packed, rows, self.run.product, False, False)

    def _refresh(self) -> None:
        self._multiply(self.run.x)
        loop.refresh(self.run, self.memory, 0)

    def _true(self, lane: int) -> Array:
        rows = self.run.true[lane]
        return rows[self.memory.state["step"][lane] % len(rows), : self.plan.problem.n]

    def _samples(self, lane: int) -> Array:
        step = int(self.memory.state["step"][lane])
        return sampling.each_sample(self.sampler, self.run.keys[lane], step, self._true(lane))

    def _report(self, callback: Callable[[Iterate], object], step: int) -> bool:
        """Return whether the callback lets the run go on."""
        try:
            callback(Iterate(self.x.copy(), step, float(self.run.norms[0, step])))
        except StopIteration:
            if self.run.progress["status"][0] == RUNNING:
                self.run.progress["status"] = Status.CALLBACK
                self._refresh()
            return False
        return True
