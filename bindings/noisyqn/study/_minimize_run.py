"""`minimize` as a method of a study."""

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer import _minimize
from noisyqn.minimizer._gradient import Gradient
from noisyqn.minimizer._session import Session
from noisyqn.simulation import _simulate
from noisyqn.simulation._drivers import Tick
from noisyqn.simulation._plan import Plan
from qncore import sampling
from qncore.sampling import Kind
from qncore.status import Status


def run(plan: Plan, seed: int, tick: Tick | None) -> tuple[list[float], Status | None, str]:
    """`minimize` on the same samples. Step k holds its answer after k × samples evaluations.

    Finding the answer costs more than a step, so while it averages, that is done once for each of
    its blocks, which are a few percent of the run.
    """
    backend, samples = plan.problem.backend, plan.samples
    norms = [float(np.linalg.norm(backend.gradient(backend.x0)))]
    if backend.indefinite:
        status = Status.NOT_POSITIVE_DEFINITE
        return norms, status, _simulate.MESSAGES[status]
    session = Session.start(backend.x0, max_evals=samples * plan.maxiter, tol=plan.tol)

    recorded = None

    def record(*, last: bool = False) -> None:
        nonlocal recorded
        used = session.run.used
        step = -(-used // samples)
        norms.extend([norms[-1]] * (step + 1 - len(norms)))
        due = used + len(session.samples) > step * samples and session.run.moment != recorded
        if step and (last or due):
            recorded = session.run.moment
            with np.errstate(all="ignore"):
                norms[step] = float(np.linalg.norm(backend.gradient(session.run.answer())))
        if tick is not None:
            tick(step)

    result = _minimize.finish(session, Gradient(_Oracle(plan, seed), (), True, None), record, False)
    record(last=True)
    return norms, result.status, result.message


class _Oracle:
    """Noisy gradients at any points. Evaluation j gets sample j % S of step j // S."""

    def __init__(self, plan: Plan, seed: int) -> None:
        self._plan, self._seed, self._used = plan, seed, 0
        self._sampler = plan.noise.backend.sampler(plan.problem.n, plan.samples)
        self._step, self._noise = -1, np.empty((plan.samples, plan.problem.n))

    def __call__(self, points: Array) -> Array:
        problem, relative = self._plan.problem, self._plan.noise.backend.kind == Kind.RELATIVE
        if isinstance(problem.H, np.ndarray):
            values = points @ problem.H + problem.c
        else:
            values = np.array([problem.backend.gradient(x) for x in points])
        draws = np.array([self._next(x, base=float(relative)) for x in points])
        return values * draws if relative else values + draws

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
