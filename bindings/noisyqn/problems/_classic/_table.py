"""Every family by its name in CUTEst. Formulas count the variables from 1."""

import math
from functools import partial

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems._classic import _equations as equations
from noisyqn.problems._classic import _polynomials as polynomials
from noisyqn.problems._classic import _quadratics as quadratics
from noisyqn.problems._classic import _transcendental as transcendental
from noisyqn.problems._classic import _valleys as valleys
from noisyqn.problems._classic._family import Family, Sizes
from noisyqn.problems._classic._toint import ALPHA, NODES

_PAIRS, _FOURS, _LINKED_FOURS = Sizes(2, step=2), Sizes(4, step=4), Sizes(4, step=2)
_SQUARES, _TABULATED = Sizes(9, square=True), Sizes(most=len(ALPHA))


def _count(n: int) -> Array:
    return np.arange(1.0, n + 1)


def _inner_grid(n: int) -> Array:
    return _count(n) / (n + 1)


def _whole_grid(n: int) -> Array:
    return np.linspace(0, 1, n)


def _sag(t: Array) -> Array:
    return t * (t - 1)


def _then(first: list[float], rest: float, n: int) -> Array:
    return np.append(first, np.full(n - len(first), rest))


def _scattered(factors: list[int], shifts: list[int] | int, n: int) -> Array:
    """For each i, the indices (factor·i − shift) mod n."""
    return (np.outer(_count(n), factors) - shifts) % n


def _rows(n: int) -> int:
    """CUTEst's ARGLINA has 400 residuals for its 200 variables, and needs at least n."""
    return max(400, 2 * n)


def _tabulated_weights(n: int) -> Array:
    return 16 * np.array(ALPHA[1:n]) ** 2


def _sine_weights(n: int) -> Array:
    return 16 * (1.5 + np.sin(_count(n)[1:])) ** 2


def _dqdrtic(n: int) -> Array:
    """The weights of Σ xᵢ² + 100xᵢ₊₁² + 100xᵢ₊₂²."""
    return np.convolve(np.ones(n - 2), [1, 100, 100])


def _testquad(n: int) -> Array:
    """Half the eigenvalues, which lie in three clusters and one even spread."""
    runs = ((1, 10), (499995, 500005), (999990, 1e6), (1, 1e6))
    return np.concatenate([np.linspace(low, high, n // 4) for low, high in runs]) / 2


def _hilbert(shift: float, n: int) -> Array:
    return np.append(shift, 1 / _count(2 * n - 1))


def _penalty2(n: int) -> Array:
    exp = np.exp(_count(n) / 10)
    return exp[:-1] + exp[1:]


def _network(n: int) -> Array:
    return np.append(ALPHA, [node + (0,) * (7 - len(node)) for node in NODES])


def _rim(n: int) -> Array:
    """A tilted plane on the edge of the grid, and 0 inside it."""
    t = _whole_grid(math.isqrt(n))
    heights = 1 + np.add.outer(4 * t, 8 * t)
    heights[1:-1, 1:-1] = 0
    return heights.ravel()


def _middle(n: int) -> Array:
    side, weights = math.isqrt(n), np.zeros(n)
    weights[(side // 2 - 1) * (side + 1)] = 1 / side
    return weights


def _curly(band: int) -> Family:
    """Each of the n sums q reaches the least of q⁴ − 20q² − q/10, at a root of a cubic."""
    q = 2 * math.sqrt(10 / 3) * math.cos(math.acos(0.00375 * math.sqrt(0.3)) / 3)
    least = q**4 - 20 * q**2 - q / 10
    return Family(
        polynomials.curly, lambda n: 1e-4 * _inner_grid(n), lambda n: n * least, band, Sizes(band)
    )


def _dixmaan(variant: int) -> Family:
    """Sixteen variants: four sets of coefficients, for each of four sets of powers of i/n."""
    sizes = ((1, 0, 0.125, 0.125), (1, *[0.0625] * 3), (1, *[0.125] * 3), (1, *[0.26] * 3))
    powers = ((0, 0, 0, 0), (1, 0, 0, 1), (2, 0, 0, 2), (2, 1, 1, 2))
    terms = list(zip(sizes[variant % 4], powers[variant // 4], strict=True))

    def weights(n: int) -> Array:
        return np.array([size * (_count(n) / n) ** power for size, power in terms])

    return Family(polynomials.dixmaan, 2, 1, weights, Sizes(3, step=3))


_six_places = partial(_scattered, [1, 2, 3, 5, 7, 11], 1)

# Family(function, start, minimum, constants, sizes)
FAMILIES = {
    "ARGLINA": Family(quadratics.arglina, 1, lambda n: _rows(n) - n, _rows),
    "ARGTRIGLS": Family(equations.argtrigls, lambda n: 1 / n, 0),
    "ARWHEAD": Family(polynomials.arwhead, 1, 0),
    "BDQRTIC": Family(polynomials.bdqrtic, 1, sizes=Sizes(5)),
    "BROYDN3DLS": Family(equations.broydn3dls, -1, 0),
    "BRYBND": Family(equations.brybnd, 1, 0, sizes=Sizes(7)),
    "CHAINWOO": Family(
        valleys.woods, partial(_then, [-3, -1, -3, -1], -2), None, (2, 1), _LINKED_FOURS
    ),
    "CHNROSNB": Family(valleys.chnrosnb, -1, 0, _tabulated_weights, _TABULATED),
    "CHNRSNBM": Family(valleys.chnrosnb, -1, 0, _sine_weights),
    "COSINE": Family(transcendental.cosine, 1, lambda n: 1 - n),
    "CRAGGLVY": Family(transcendental.cragglvy, partial(_then, [1], 2), sizes=_LINKED_FOURS),
    **{f"CURLY{band}": _curly(band) for band in (10, 20, 30)},
    **{f"DIXMAAN{letter}": _dixmaan(k) for k, letter in enumerate("ABCDEFGHIJKLMNOP")},
    "DIXON3DQ": Family(quadratics.dixon3dq, -1, 0, sizes=Sizes(3)),
    "DQDRTIC": Family(quadratics.diagonal, 3, 0, _dqdrtic, Sizes(3)),
    "EDENSCH": Family(polynomials.edensch, 8),
    "EG2": Family(transcendental.eg2, 0),
    "ENGVAL1": Family(polynomials.engval1, 2),
    "ERRINROS": Family(valleys.errinros, -1, None, _tabulated_weights, _TABULATED),
    "ERRINRSM": Family(valleys.errinros, -1, None, _sine_weights),
    "EXTROSNB": Family(valleys.extrosnb, -1, 0),
    "FLETCBV2": Family(transcendental.fletcbv2, _inner_grid),
    "FLETCHCR": Family(valleys.fletchcr, 0, 0),
    "FMINSRF2": Family(transcendental.fminsurf, _rim, 1, _middle, _SQUARES),
    "FMINSURF": Family(transcendental.fminsurf, _rim, 1, lambda n: np.full(n, 1 / n), _SQUARES),
    "FREUROTH": Family(equations.freuroth, partial(_then, [0.5, -2], 0)),
    "GENHUMPS": Family(transcendental.genhumps, partial(_then, [-506], -506.2), 0),
    "GENROSE": Family(valleys.genrose, _inner_grid, 1),
    "HILBERTA": Family(quadratics.hilbert, -3, 0, partial(_hilbert, 0)),
    "HILBERTB": Family(quadratics.hilbert, -3, 0, partial(_hilbert, 5)),
    "INTEQNELS": Family(
        equations.inteqnels, lambda n: _sag(_whole_grid(n)), 0, _whole_grid, Sizes(3)
    ),
    "LIARWHD": Family(valleys.liarwhd, 4, 0),
    "MOREBV": Family(equations.morebv, lambda n: _sag(_inner_grid(n)), 0, _inner_grid),
    "NONCVXU2": Family(transcendental.noncvx, _count, None, partial(_scattered, [3, 7], [2, 3])),
    "NONCVXUN": Family(transcendental.noncvx, _count, None, partial(_scattered, [2, 3], 1)),
    "NONDIA": Family(valleys.nondia, -1),
    "NONDQUAR": Family(polynomials.nondquar, (1, -1), 0, sizes=Sizes(3)),
    "OSCIPATH": Family(valleys.oscipath, partial(_then, [-1], 1)),
    "PENALTY1": Family(polynomials.penalty1, _count),
    # f grows as exp(n/5), and overflows a little above this size.
    "PENALTY2": Family(transcendental.penalty2, 0.5, None, _penalty2, Sizes(most=3500)),
    "POWELLSG": Family(polynomials.powellsg, (3, -1, 0, 1), 0, sizes=_FOURS),
    "POWER": Family(polynomials.power, 1, 0, _count),
    "QING": Family(polynomials.qing, 1, 0, _count),
    "QUARTC": Family(polynomials.quartc, 2, 0, _count),
    "SCHMVETT": Family(transcendental.schmvett, 0.5, lambda n: 6 - 3 * n, sizes=Sizes(3)),
    "SINQUAD2": Family(transcendental.sinquad2, 0.1, 0, sizes=Sizes(3)),
    "SPARSINE": Family(transcendental.sparsine, 0.5, 0, _six_places),
    "SPARSQUR": Family(polynomials.sparsqur, 0.5, 0, _six_places),
    "SROSENBR": Family(valleys.srosenbr, (1.2, 1), 0, sizes=_PAIRS),
    "TESTQUAD": Family(quadratics.diagonal, 1, 0, _testquad, _FOURS),
    "TOINTGSS": Family(transcendental.tointgss, 3, sizes=Sizes(3)),
    "TOINTQOR": Family(quadratics.tointqor, 0, None, _network, Sizes(50, most=50)),
    "TQUARTIC": Family(polynomials.tquartic, 0.1, 0),
    "TRIDIA": Family(quadratics.tridia, 1, 0, lambda n: _count(n)[1:]),
    "VARDIM": Family(polynomials.vardim, lambda n: 1 - _count(n) / n, 0, _count),
    "WOODS": Family(valleys.woods, (-3, -1), 0, (4, 0), _FOURS),
}
