"""`minimize` as a method of a study."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer import _minimize
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._run import Run
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Tick
from noisyqn.simulation._plan import Plan
from qncore import sampling
from qncore.sampling import Kind
from qncore.status import Status


def run(plan: Plan, seed: int, tick: Tick | None) -> tuple[list[float], Status | None, str]:
    """`minimize` on the same samples. Step k holds its answer after k × samples evaluations."""
    problem, samples = plan.problem, plan.samples
    norms = [float(np.linalg.norm(problem.gradient(problem.x0)))]
    if problem.backend.indefinite:
        status = Status.NOT_POSITIVE_DEFINITE
        return norms, status, _simulate.MESSAGES[status]
    gradient = Gradient(_Oracle(plan, seed), (), samples * plan.maxiter, vectorized=True)
    run = Run(
        gradient, problem.backend.x0, _minimize.checked_options(problem.backend.x0, tol=plan.tol)
    )

    def record() -> None:
        step = -(-gradient.used // samples)
        norms.extend([norms[-1]] * (step + 1 - len(norms)))
        if step:
            norms[step] = float(np.linalg.norm(problem.backend.gradient(run.estimate.x)))
        if tick is not None:
            tick(step)

    result = run.finish(record)
    record()
    return norms, result.status, result.message


class _Oracle:
    """Noisy gradients at any points. Evaluation j gets sample j % S of step j // S."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self._plan, self._seed, self._used = plan, seed, 0
        self._sampler = plan.noise.backend.sampler(plan.problem.n, plan.samples)
        self._step, self._noise = -1, np.empty((plan.samples, plan.problem.n))

    def __call__(self, points: Array) -> Array:
        problem, relative = self._plan.problem, self._plan.noise.backend.kind == Kind.RELATIVE
        values = np.empty_like(points)
        alike = bool((points == points[0]).all())
        values[:] = [problem.backend.gradient(x) for x in (points[:1] if alike else points)]
        for value, x in zip(values, points, strict=True):
            draw = self._next(x, base=float(relative))
            value[:] = value * draw if relative else value + draw
        return values

    def _next(self, x: Array, base: float) -> Array:
        noise, (step, sample) = self._plan.noise, divmod(self._used, self._plan.samples)
        self._used += 1
        if noise.backend.function is not None:  # it may depend on x
            return noise.backend.call(x, self._plan.samples, self._seed, step)[sample]
        if step != self._step:
            self._step = step
            self._noise = sampling.each_sample(
                self._sampler, self._seed, step, np.full_like(x, base)
            )
        return self._noise[sample]
