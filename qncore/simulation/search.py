"""The line searches: how far a step goes along p.

The secant search takes two more noisy gradients, the probes, at x + tp and x − tp. Their difference
measures the curvature pᵀHp, and the step is α = −ḡᵀp over that. No true gradient enters.
"""

import math
from enum import IntEnum

from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit
from qncore.base.vectors import dot
from qncore.sampling.philox import Words
from qncore.sampling.sampling import Kind, Sampler, Stream, draw

PROBES = 2
# The probes lie this many times as far from x as the longest step so far. Near x their difference
# would be mostly noise. If it still is, the next step is long, and takes them further out.
REACH = 10.0


class Search(IntEnum):
    EXACT = 0
    SECANT = 1
    NONE = 2


@inlined
def spread(longest: float, p: Array) -> float:
    """The t of the probes. Before the first step it is 1."""
    return REACH * longest / math.sqrt(dot(p, p)) if longest > 0.0 else 1.0


@jit
def blur(
    noise: Sampler, keys: Words, step: int, t: float, p: Array, Hp: Array, true: Array
) -> float:
    """What the noise of the probes adds to the curvature that they measure."""
    z, rise = noise.scratch[0], 0.0
    for probe in range(PROBES):
        side = 1.0 - 2.0 * probe
        draw(noise, keys, step, probe, Stream.PROBES.value, z)
        if noise.kind == Kind.RELATIVE:
            for i in range(len(z)):
                z[i] *= true[i] + side * t * Hp[i]
        rise += side * noise.scale * dot(p, z)
    return rise / (2.0 * t)


@inlined
def inexact_length(search: int, p: Array, g: Array, measured: float) -> float:
    """α from the noisy gradient g and the `measured` curvature, which only noise makes negative."""
    return 1.0 if search == Search.NONE else -dot(g, p) / abs(measured)
