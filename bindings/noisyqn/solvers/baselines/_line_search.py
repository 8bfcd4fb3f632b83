"""The baselines that search along each direction, by noisy values and independent gradients.

BFGS-E and L-BFGS-E are by Shi, Xie, Byrd and Nocedal (arXiv 2010.04352). Their search finds two
lengths: α for the step, and β for the pair. They are equal until the change in slope over α is
within reach of the noise. SP-BFGS is by Irwin and Haber (arXiv 2010.01275).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.solvers.baselines import _inverse
from noisyqn.solvers.baselines._baseline import Baseline
from noisyqn.solvers.baselines._inverse import Inverse, direction, restart, update
from qncore.base.jit import either

_C1, _C2 = 1e-4, 0.9  # of the Armijo and Wolfe conditions
_TOGETHER, _APART = 30, 20  # the most trials while α = β, and then for each of the two
_CURVATURES = 10  # the least of so many recent curvatures suggests β
_HALVINGS, _LEAST_PENALTY = 75, 1e-10  # of SP-BFGS
_NOISE_SAMPLES = 10  # at x0, if the study does not know the noise
_BOUND = math.sqrt(3)  # times the RMS size; for uniform noise this is its largest size


@either
def _noise_bound(oracle: Any, given: float) -> float:
    """On the norm of a gradient's error. It is measured if it is given as NaN."""
    if not math.isnan(given):
        return given
    mean, squares = np.zeros(len(oracle.x0)), 0.0
    for k in range(_NOISE_SAMPLES):
        change = oracle.gradient(oracle.x0) - mean
        mean, squares = mean + change / (k + 1), squares + change @ change * k / (k + 1)
    return _BOUND * math.sqrt(squares / (_NOISE_SAMPLES - 1))


@either
def _backtracked(
    oracle: Any,
    x: Array,
    p: Array,
    length: float,
    goal: float,
    slope: float,
    cut: float,
    trials: int,
) -> tuple[float, float]:
    """The first length that passes Armijo's test, and f there; or 0."""
    for _ in range(trials):
        f = oracle.value(x + length * p)
        if f <= goal + _C1 * length * slope:
            return length, f
        length *= cut
    return 0.0, math.nan


@either
def _lengthened(oracle: Any, x: Array, g: Array, p: Array, length: float, rise: float) -> Any:
    """The first length over which the slope rises by so much, and y; or 0."""
    for _ in range(_APART):
        y = oracle.gradient(x + length * p) - g
        if rise <= y @ p < math.inf:
            return length, y
        length *= 2
    return 0.0, g


@either
def _search(
    oracle: Any, x: Array, f: float, g: Array, p: Array, noise: Any, curvature: float
) -> Any:
    """α, f and a gradient there, β, and y over β. A length is 0 if none was found."""
    (eps_f, eps_g, c3), slope, size = noise, float(g @ p), math.sqrt(p @ p)
    least_rise = 2 * (1 + c3) * eps_g * size  # the noise control condition
    sure = slope if slope < -eps_g * size else 0.0  # p is surely a direction of descent
    low, high, length, best, lowest = 0.0, math.inf, 1.0, 0.0, math.inf
    for trial in range(_TOGETHER):
        point = x + length * p
        value, rise = oracle.value(point), math.nan
        if value <= f + _C1 * length * sure + (2 * eps_f if trial else 0.0):
            there = oracle.gradient(point)
            rise = there @ p - slope
            if math.isfinite(rise) and value < lowest:
                best, lowest = length, value
            if abs(rise) < least_rise:
                length *= 2
                break
            if (_C2 - 1) * slope <= rise < math.inf:
                return length, value, there, length, there - g
        low, high = (length, high) if math.isfinite(rise) else (low, length)
        length = 2 * length if high == math.inf else (low + high) / 2
    if not best:
        best, lowest = _backtracked(oracle, x, p, length, f + 2 * eps_f, sure, 0.1, _APART)
    beta, y = _lengthened(
        oracle, x, g, p, max(length, least_rise / (curvature * (p @ p))), least_rise
    )
    return best, lowest if best else f, oracle.gradient(x + best * p), beta, y


@either
def _noise_tolerant(oracle: Any, H: Inverse, eps_f: float, eps_g: float, c3: float) -> None:
    x, noise, pairs = oracle.x0, (eps_f, _noise_bound(oracle, eps_g), c3), 0
    f, g, curvatures = oracle.value(x), oracle.gradient(x), np.full(_CURVATURES, np.inf)
    restart(H, 1.0)
    while True:
        p = direction(H, g)
        if not 0 < p @ p < math.inf:
            return
        alpha, f, there, beta, y = _search(oracle, x, f, g, p, noise, curvatures.min())
        if beta and y @ p > 0:
            curvatures[pairs % _CURVATURES], pairs = y @ p / (beta * (p @ p)), pairs + 1
            update(H, beta * p, y, math.inf, np.empty(len(x)))
        x, before, g = x + alpha * p, g, there
        oracle.report(x)
        if not noise[1] and (g == before).all():  # and so it would be for ever
            return


@either
def _secant_penalised(oracle: Any, H: Inverse, eps_f: float, eps_g: float, penalty: float) -> None:
    x, eps_g = oracle.x0, _noise_bound(oracle, eps_g)
    f, g = oracle.value(x), oracle.gradient(x)
    restart(H, 1.0)
    while True:
        p = direction(H, g)
        if not 0 < p @ p < math.inf:
            return
        alpha, value = _backtracked(oracle, x, p, 1.0, f + 2 * eps_f, g @ p, 0.5, _HALVINGS + 1)
        moved = x + alpha * p if alpha else x
        s, before, f = moved - x, g, value if alpha else oracle.value(x)
        x, g = moved, oracle.gradient(moved)
        beta = penalty * math.sqrt(s @ s) / eps_g + _LEAST_PENALTY if eps_g else math.inf
        update(H, s, g - before, beta, np.empty(len(x)))
        oracle.report(x)
        if not eps_g and (g == before).all():
            return


class _Searching(Baseline):
    """`eps_f` and `eps_g` bound the noise in f and in ‖g‖. With both 0 it is plain BFGS."""

    eps_f: float | None
    eps_g: float | None

    def _with(self, oracle: Any, kind: int, memory: int = 0) -> tuple[Any, ...]:
        self.refuse_bounds(oracle)
        eps_f = _BOUND * oracle.value_std if self.eps_f is None else self.eps_f
        eps_g = _BOUND * oracle.noise_norm if self.eps_g is None else self.eps_g
        return _inverse.inverse(self.name, kind, len(oracle.x0), memory), eps_f, eps_g


@dataclass(kw_only=True)
class BFGSE(_Searching):
    c3: float = 0.5
    eps_f: float | None = None
    eps_g: float | None = None
    name, version, function = "bfgs-e", "2", _noise_tolerant

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        return *self._with(oracle, _inverse.BFGS), self.c3


@dataclass(kw_only=True)
class LBFGSE(BFGSE):
    memory: int = 10
    name, version = "l-bfgs-e", ""

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        return *self._with(oracle, _inverse.TWO_LOOP, self.memory), self.c3


@dataclass(kw_only=True)
class SPBFGS(_Searching):
    """β is `penalty` times ‖s‖/eps_g."""

    penalty: float = 1.0
    eps_f: float | None = None
    eps_g: float | None = None
    name, function = "sp-bfgs", _secant_penalised

    def arguments(self, oracle: Any) -> tuple[Any, ...]:
        return *self._with(oracle, _inverse.PENALISED), self.penalty
