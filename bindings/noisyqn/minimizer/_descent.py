"""L-BFGS with a line search on slopes alone, for as long as the gradient stands above its noise."""

import math
from collections.abc import Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.minimizer._curvature import Curvature
from noisyqn.minimizer._estimate import Estimate
from noisyqn.minimizer._gradient import Batch, Gradient, Stop
from noisyqn.minimizer._vectors import dot, length_scale, norm
from qncore.status import Status

_FLAT_ENOUGH = 0.5  # the strong Wolfe condition on the slope
_TRIALS = 30
_CLEAR = 3.0  # a slope or a pair must stand this many times above the noise
PATIENCE = 30  # steps without a new least gradient, beyond n, that make the gradient suspect
HORIZON = 1e40  # still downhill at this many times the starting scale means unbounded


def descend(
    gradient: Gradient, estimate: Estimate, W: Curvature, horizon: float, count: int = 2
) -> Iterator[None]:
    """Yield after each step. Return when noise or rounding stops the progress."""
    least, idle = math.inf, 0
    count = count if estimate.noise else 1
    while estimate.residual > _CLEAR**2 * estimate.variance and idle < PATIENCE + estimate.x.size:
        x, g = estimate.x, estimate.g
        if math.isnan(W.scale):
            W.scale = length_scale(x) / math.sqrt(estimate.residual)
        found = _search(gradient, x, g, W.step(g), count, horizon)
        if found is None:
            if W.count == 0 or count > 1 or idle:
                return
            W.forget()
            idle = 1
            continue
        s, batch = found
        y = batch.mean - g
        if W.count == 0 and dot(s, y) > 0:
            W.rescale(s, y)
        blur = 2 * np.mean([W.energy(e) for e in batch.errors] or 0) / count
        estimate.reset(x + s, batch)
        if norm(estimate.x) > horizon:
            raise Stop(Status.UNBOUNDED)
        clear = dot(s, y) > _CLEAR**2 * blur
        if clear:
            W.add(s, y)
        least, idle = (estimate.residual, 0) if estimate.residual < least else (least, idle + 1)
        yield
        if count > 1 and not clear:
            return


def _search(
    gradient: Gradient, x: Array, g: Array, p: Array, count: int, horizon: float
) -> tuple[Array, Batch] | None:
    """A step along p at which the slope has flattened, or None if there is none to be found."""
    start = dot(g, p)
    if not start < 0:
        return None
    low, at_low, high, at_high = 0.0, start, math.inf, math.nan
    t, leap, best = 1.0, 4.0, None
    for _ in range(_TRIALS):
        if np.array_equal(x + t * p, x + low * p) and high < math.inf:
            break
        batch = gradient.batch(x + t * p, count)
        slope = dot(batch.mean, p) if batch.finite else math.nan
        if abs(slope) <= -_FLAT_ENOUGH * start:
            return t * p, batch
        if slope < 0:
            low, at_low, best = t, slope, batch
            if t * norm(p) > horizon:
                raise Stop(Status.UNBOUNDED)
        else:  # uphill, or not finite
            high, at_high = t, slope

        # The secant's root, within limits that widen while no bracket is found.
        if high == math.inf:
            root = low * start / (start - at_low) if at_low > start else math.inf
            t = min(root, low * leap**2)
        else:
            root = low + (high - low) * at_low / (at_low - at_high)
            if low == 0:
                ceiling = high / leap if leap > 4 or math.isnan(root) else high
                t = max(root, high / leap**4) if root < ceiling else ceiling
            elif high > 10 * low:
                t = math.sqrt(low * high)
            else:
                edge = 0.1 * (high - low)
                t = min(max(root, low + edge), high - edge) if root > 0 else (low + high) / 2
        leap = min(leap**1.5, 1e4)
    if math.isnan(at_high) and high < math.inf:  # downhill as far as the gradient is finite
        if best is None or np.array_equal(x + low * p, x):
            raise Stop(Status.NOT_FINITE)
        return low * p, best
    return None
