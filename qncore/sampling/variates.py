"""Random words to variates. Like the generator, these maps are frozen.

The elementary functions are polynomials, because calls to the C library would not vectorise. The
logarithm, sine and cosine are good to 1e-9, far finer than the grid of angles, and the exponential
to rounding. Arrays hold whole packs.
"""

import math
from collections.abc import Callable

import numpy as np

from qncore.base import simd
from qncore.base.arrays import Array
from qncore.base.jit import inlined, jit
from qncore.base.simd import WIDTH, Pack
from qncore.sampling.philox import Words

_U = np.uint64
_ONE = _U(0x3FF0000000000000)
_SQRT_HALF = _U(0x3FE6A09E667F3BCD)
_TWO_TO_52 = _U(0x4330000000000000)
_MANTISSA = _U(2**52 - 1)
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

# From the top, a word holds a radius that reaches 7.5σ, a sign bit, and an angle.
_RADIUS_BITS, _ANGLE_BITS = 40, 23


def _fit(function: Callable[[Array], Array], reach: float, terms: int) -> tuple[float, ...]:
    """A nearly best polynomial in x² for an even function on ±reach, highest power first."""
    squares = reach**2 * np.cos(np.pi * (np.arange(terms) + 0.5) / (2 * terms)) ** 2
    return tuple(np.linalg.solve(np.vander(squares), function(np.sqrt(squares))).tolist())


_ATANH = _fit(lambda s: np.arctanh(s) / s, 3 - 2 * math.sqrt(2), 5)
_SINE = _fit(lambda x: np.sin(x) / x, math.pi / 2, 6)
_COSINE = _fit(np.cos, math.pi / 2, 6)
_EXPM1 = tuple(1 / math.factorial(k) for k in range(13, 0, -1))  # (eʳ − 1)/r, for |r| ≤ ½ log 2


@inlined
def _unit(integer: Pack, bits: int) -> Pack:
    """(integer + ½) / 2^bits, strictly inside (0, 1). AVX2 cannot convert 64-bit integers."""
    return simd.reinterpret((integer << _U(52 - bits)) | (_ONE | _U(1) << _U(51 - bits))) - 1.0


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Pack) -> Pack:
    total = simd.repeat(coefficients[0])
    for i in range(1, len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inlined
def _log_radius(words: Pack) -> Pack:
    """log U. With U = 2ᵉm and m in [√½, √2), it is e·log 2 + 2·atanh((m − 1)/(m + 1))."""
    uniform = _unit(words >> _U(64 - _RADIUS_BITS), _RADIUS_BITS)
    bits = simd.reinterpret(uniform) + (_ONE - _SQRT_HALF)
    exponent = simd.reinterpret((bits >> _U(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    m = simd.reinterpret((bits & _MANTISSA) + _SQRT_HALF)
    s = (m - 1.0) / (m + 1.0)
    return exponent * math.log(2.0) + (s + s) * _polynomial(_ATANH, s * s)


@inlined
def expm1(x: Pack) -> Pack:
    """eˣ − 1 for 0 ≤ x < 700. With x = k·log 2 + r, it is 2ᵏ(eʳ − 1) + (2ᵏ − 1)."""
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    r = x - (shifted - _ROUNDER) * math.log(2.0)
    power = simd.reinterpret((simd.reinterpret(shifted) << _U(52)) + _ONE)
    return power * r * _polynomial(_EXPM1, r) + (power - 1.0)


@inlined
def _polar(words: Pack, radius: Pack) -> tuple[Pack, Pack]:
    """A point at that distance: an angle uniform on (−π/2, π/2), and a random sign."""
    x = (_unit(words & _U(2**_ANGLE_BITS - 1), _ANGLE_BITS) - 0.5) * math.pi
    sign = (words >> _U(_ANGLE_BITS)) << _U(63)
    radius = simd.reinterpret(simd.reinterpret(radius) | sign)
    return radius * _polynomial(_COSINE, x * x), radius * x * _polynomial(_SINE, x * x)


@jit
def normals(words: Words, out: Array) -> None:
    """Box–Muller: word 12b + i gives coordinates 24b + i and 24b + 12 + i."""
    for j in range(0, len(out), 2 * WIDTH):  # two short loops overlap better than one long one
        simd.store(out, j, -2.0 * _log_radius(simd.load(words, j // 2)))
    for j in range(0, len(out), 2 * WIDTH):
        first, second = _polar(simd.load(words, j // 2), math.sqrt(simd.load(out, j)))
        simd.store(out, j, first)
        if j + WIDTH < len(out):
            simd.store(out, j + WIDTH, second)


@jit
def uniforms(words: Words, out: Array) -> None:
    """Uniform on (−1, 1): word j gives coordinate j."""
    for j in range(0, len(out), WIDTH):
        simd.store(out, j, 2.0 * _unit(simd.load(words, j) >> _U(13), 51) - 1.0)


@jit
def students(words: Words, df: float, out: Array) -> None:
    """Student's t by Bailey's polar form, √(ν(U^(−2/ν) − 1))·cos θ: word j gives coordinate j."""
    for j in range(0, len(out), WIDTH):
        simd.store(out, j, -2.0 / df * _log_radius(simd.load(words, j)))
    for j in range(0, len(out), WIDTH):
        simd.store(out, j, df * expm1(simd.load(out, j)))
    for j in range(0, len(out), WIDTH):
        simd.store(out, j, _polar(simd.load(words, j), math.sqrt(simd.load(out, j)))[0])


@inlined
def chi(freedom: int, normal: float, uniform: float) -> float:
    """A χ variate with at least 2 degrees of freedom, or 0 if these draws are rejected.

    This is Marsaglia and Tsang's method for the gamma distribution, of which χ²/2 is one.
    """
    d = 0.5 * freedom - 1.0 / 3.0
    root, square = 1.0 + normal / math.sqrt(9.0 * d), normal * normal
    v = root * root * root
    if v > 0.0 and (
        uniform < 1.0 - 0.0331 * square * square  # a bound that mostly saves the logarithms
        or math.log(uniform) < 0.5 * square + d * (1.0 - v + math.log(v))
    ):
        return math.sqrt(2.0 * d * v)
    return 0.0
