"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC 2011).

The stream is frozen, because users' seeds depend on it. The key is the 64-bit seed. The counter
(12b + i, sample, step, stream) gives the 64-bit words 24b + i and 24b + 12 + i of that sample.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qncore.base import simd
from qncore.base.jit import inlined, jit, never_inline
from qncore.base.simd import WIDTH, Pack

Words = NDArray[np.uint64]

_ROUNDS = 10

# Values are 32-bit but held in 64, which maps a round onto widening vector multiplies.
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_M0, _M1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_WEYL = np.outer(range(_ROUNDS), [0x9E3779B9, 0xBB67AE85]).astype(np.uint64)  # added to the key
_HALVES = np.array([0, 32], np.uint64)
_OFFSETS = np.arange(WIDTH, dtype=np.uint64)

SHORT = 4  # a pack holds this many words of each of several steps
_SHORT_STEPS, _SHORT_OFFSETS = np.divmod(_OFFSETS, np.uint64(SHORT))


def schedule(seeds: Any) -> Words:
    """The keys for each seed, two a round. Read from memory, they leave the registers free."""
    seeds = np.array(seeds, np.uint64)[..., None, None]
    return ((seeds >> _HALVES) & _LOW) + _WEYL


@inlined
def philox(c0: Pack, c1: Pack, c2: Pack, c3: Pack, keys: Words) -> tuple[Pack, Pack]:
    """The four 32-bit outputs for each counter, as two words, low half first. All are uint64."""
    for i in range(_ROUNDS):
        first, second = (c0 & _LOW) * _M0, (c2 & _LOW) * _M1
        c0, c2 = (second >> _HALF) ^ (c1 ^ keys[i, 0]), (first >> _HALF) ^ (c3 ^ keys[i, 1])
        c1, c3 = second, first
    return simd.join_halves(c0, c1), simd.join_halves(c2, c3)


@jit
def fill_words(out: Words, keys: Words, step: int, sample: int, stream: int) -> None:
    """`out` holds a whole number of pairs of packs."""
    never_inline()
    for j in range(0, len(out), 2 * WIDTH):
        c0, c1 = simd.load(_OFFSETS, 0) + np.uint64(j // 2), simd.repeat(np.uint64(sample))
        c2, c3 = simd.repeat(np.uint64(step)), simd.repeat(np.uint64(stream))
        first, second = philox(c0, c1, c2, c3, keys)
        simd.store(out, j, first)
        simd.store(out, j + WIDTH, second)


@jit
def fill_short(out: Words, keys: Words, step: int, stream: int) -> None:
    """One pack, with the first SHORT words of sample 0 for each step from this one on."""
    never_inline()
    c0, c1 = simd.load(_SHORT_OFFSETS, 0), simd.repeat(np.uint64(0))
    c2, c3 = simd.load(_SHORT_STEPS, 0) + np.uint64(step), simd.repeat(np.uint64(stream))
    simd.store(out, 0, philox(c0, c1, c2, c3, keys)[0])
