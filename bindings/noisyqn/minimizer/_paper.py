"""The paper's methods on a user's gradient: the same kernels, with the step length from a probe."""

import math
from collections.abc import Iterator

import numpy as np

from noisyqn.methods import _stepper
from noisyqn.methods._methods import Method
from noisyqn.minimizer._curvature import Curvature
from noisyqn.minimizer._estimate import Estimate
from noisyqn.minimizer._gradient import Gradient, Stop, summarise
from noisyqn.minimizer._probes import GOOD, USABLE, Prober
from noisyqn.minimizer._vectors import dot, length_scale, norm
from qncore import directions
from qncore.status import Status


def steps(
    gradient: Gradient, estimate: Estimate, method: Method, samples: int, horizon: float
) -> Iterator[None]:
    """Yield at each iterate. Return if x no longer moves."""
    x = estimate.x
    size = x.size, samples, gradient.budget // samples + 1
    _stepper.require_runnable(method, *size)
    memory = directions.memory(method.settings(*size), x.size, 1)
    stepper = _stepper.Stepper(method, memory, x.size)
    identity = Curvature(x.size, 1)
    identity.scale = 1.0
    prober = Prober(gradient, identity, horizon)
    length = length_scale(x)
    # The methods start from B = I. If H is nowhere near that, they see the gradient in other units.
    exponent = math.frexp(estimate.norm / length)[1]
    unit = 1.0 if method.users_rule is not None else 2.0 ** (40 * round(exponent / 40))
    while True:
        draws = gradient.without_strays(gradient.draws(x, samples))
        if not (batch := summarise([draws])).finite:
            raise Stop(Status.NOT_FINITE)
        estimate.reset(x, batch)
        yield
        stepper.g[stepper.step % 2] = batch.mean / unit
        scenarios = stepper.scenarios
        scenarios[:] = np.resize(draws / unit, scenarios.shape)  # repeats stand in for any strays
        stepper.direct(draws.copy)
        p = stepper.p
        if not p.any():
            return
        # p has the gradient's units, so only the last step, or the size of x, suggests a length.
        guess = -np.copysign(length, dot(batch.mean, p))
        probe = prober.along(estimate, guess * p / norm(p), guess**2)
        s, curvature = probe.s, dot(probe.s, probe.y)
        trusted = max(1.0, GOOD / probe.error) if probe.error else math.inf  # lengths of the probe
        share = min(-dot(batch.mean, s) / curvature, trusted) if curvature > 0 else 1.0
        if probe.error > USABLE and not probe.visible:  # no length can be trusted
            share = 0.0
        length = share * norm(s) or length
        if np.array_equal(x + share * s, x) and not estimate.noise:
            return
        x = x + share * s
        if norm(x) > horizon:
            raise Stop(Status.UNBOUNDED)
        directions.accept(memory.state[0], float(share * dot(s, p) / dot(p, p)))
