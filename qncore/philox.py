"""Philox4x32-10, the counter-based generator of Salmon, Moraes, Dror and Shaw (SC 2011).

The stream is frozen, because users' seeds depend on it. The key is the 64-bit seed. The counter
(j, sample, step, stream) gives the 64-bit words 2j and 2j + 1 of that sample at that step.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qncore.jit import inlined, jit

Words = NDArray[np.uint64]

# Two words a counter and four counters a vector: a multiple of this leaves no scalar remainder.
WORD_BLOCK = 8

# Values are 32-bit but held in 64, which maps a round onto one widening vector multiply.
_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)
_M0, _M1 = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_W0, _W1 = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)


@inlined
def philox(c0: Any, c1: Any, c2: Any, c3: Any, key: Any) -> tuple[Any, Any]:
    """The four 32-bit outputs for one counter, as two words, low half first. All are uint64."""
    k0, k1 = key & _LOW, key >> _HALF
    for _ in range(10):
        first, second = (c0 & _LOW) * _M0, (c2 & _LOW) * _M1
        c0, c1, c2, c3 = (second >> _HALF) ^ c1 ^ k0, second, (first >> _HALF) ^ c3 ^ k1, first
        k0, k1 = k0 + _W0, k1 + _W1
    return (c0 & _LOW) | (c1 << _HALF), (c2 & _LOW) | (c3 << _HALF)


@jit
def fill_words(out: Words, seed: Any, step: int, sample: int, stream: int) -> None:
    c1, c2, c3 = np.uint64(sample), np.uint64(step), np.uint64(stream)
    for j in range(len(out) // 2):
        out[2 * j], out[2 * j + 1] = philox(np.uint64(j), c1, c2, c3, seed)
