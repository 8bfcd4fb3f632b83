"""H, a baseline's estimate of the inverse Hessian, from steps s and changes y of the gradient."""

import math
from typing import NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.solvers.baselines._baseline import kernel
from qncore.base.jit import either
from qncore.base.vectors import dot, fill, scaled
from qncore.directions.bfgs import two_loop_direction

TWO_LOOP, BFGS, PENALISED, SOFT, REGULARISED = range(5)
_COUNT, _SCALE = range(2)


class Inverse(NamedTuple):
    kind: int
    matrix: Array  # H, or for REGULARISED its inverse B
    pairs: Array  # for TWO_LOOP
    work: Array  # 1/sᵀy of each pair, and scratch
    numbers: Array  # how many pairs it has taken, and the multiple of I that they update
    delta: float  # for REGULARISED: the least curvature of B, and what the step adds to B⁻¹
    gamma: float


def inverse(
    name: str, kind: int, n: int, memory: int = 0, delta: float = 0.0, gamma: float = 0.0
) -> Inverse:
    rows, remedy = (0, "lower memory") if kind == TWO_LOOP else (n, "use a limited-memory method")
    require_memory(16 * n * (rows + memory), f"{name} with n = {n}", remedy)
    arrays = np.zeros((rows, rows)), np.zeros((memory, 2, n)), np.zeros((2, memory)), np.zeros(2)
    return Inverse(kind, *arrays, delta, gamma)


@kernel
def restart(H: Inverse, scale: float) -> None:
    """H ← scale · I."""
    H.numbers[_SCALE] = scale
    for i in range(len(H.matrix)):
        fill(H.matrix[i], 0.0)
        H.matrix[i, i] = 1 / scale if H.kind == REGULARISED else scale


@kernel
def _times(H: Inverse, g: Array, out: Array) -> None:
    """out ← −H g, but −B g for REGULARISED."""
    for i in range(len(H.matrix)):
        out[i] = -dot(H.matrix[i], g)
    if H.kind == TWO_LOOP:
        count, scale = int(H.numbers[_COUNT]), H.numbers[_SCALE]
        two_loop_direction(H.pairs, H.work[0], count, scale, g, H.work[1], out)


@either
def direction(H: Inverse, g: Array) -> Array:
    """−H g."""
    p = np.empty(len(g))
    _times(H, g, p)
    return p


@either
def regularised_direction(H: Inverse, g: Array) -> Array:
    return -np.linalg.solve(H.matrix, g) - H.gamma * g


@kernel
def _add(matrix: Array, a: float, u: Array, b: float, v: Array, c: float) -> None:
    """matrix += a·uuᵀ + b·vvᵀ + c·(uvᵀ + vuᵀ), unless that would overflow."""
    if math.isfinite(a * dot(u, u) + b * dot(v, v) + c * dot(u, v)):
        for i in range(len(matrix)):
            row, of_u, of_v = matrix[i], a * u[i] + c * v[i], b * v[i] + c * u[i]
            for j in range(len(row)):
                row[j] += of_u * u[j] + of_v * v[j]


@kernel
def update(H: Inverse, s: Array, y: Array, penalty: float, z: Array) -> None:
    """Take in the pair, unless H could cease to be positive definite. y and z are overwritten.

    `penalty` is the β of SP-BFGS, whose update is that of BFGS if β = ∞, or the α of soft QN.
    """
    kind, count = H.kind, int(H.numbers[_COUNT])
    for i in range(len(y) if H.delta else 0):
        y[i] -= H.delta * s[i]
    sy, yy = dot(s, y), dot(y, y)
    if not (math.isfinite(sy + yy) and (kind == SOFT or (sy > -1 / penalty and (yy or sy <= 0)))):
        return
    H.numbers[_COUNT] += 1
    if kind == TWO_LOOP:
        place = count % len(H.pairs)
        scaled(H.pairs[place, 0], 1.0, s)
        scaled(H.pairs[place, 1], 1.0, y)
        H.work[0, place], H.numbers[_SCALE] = 1 / sy, sy / yy
        return
    if kind == BFGS and count == 0:
        restart(H, sy / yy)
    _times(H, s if kind == REGULARISED else y, z)  # so z is −Bs or −Hy
    if kind == REGULARISED:
        _add(H.matrix, 1 / sy, y, 1 / dot(s, z), z, 0.0)
        for i in range(len(s)):
            H.matrix[i, i] += H.delta
    elif kind == SOFT:
        gamma = 0.5 + math.sqrt(0.25 - penalty * dot(y, z) + (penalty * sy) ** 2)
        for i in range(len(z)):
            z[i] -= penalty * sy * s[i]
        _add(H.matrix, penalty, s, -penalty / gamma**2, z, 0.0)
    else:
        gamma, omega = 1 / (sy + 1 / penalty), 1 / (sy + 2 / penalty)
        _add(H.matrix, gamma * (1 - omega * dot(y, z)), s, 0.0, z, omega)
