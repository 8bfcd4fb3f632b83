"""The noise of an oracle's calls, for Python and for compiled code alike."""

import ctypes
import math
from typing import Any

import numpy as np

from qncore.base.arrays import Array
from qncore.base.jit import either, jit
from qncore.sampling.philox import Words, fill_words
from qncore.sampling.sampling import Kind, Sampler, Stream, observe, observe_one

SFC_WORDS = 5  # of the state of NumPy's generator SFC64; the last holds a spare half of a word


@jit
def draw_steps(
    noise: Sampler, keys: Words, first: int, true: Array, mean: Array, each: Array
) -> None:
    """`each[k]` gets the samples of step `first + k`. `mean` is scratch."""
    for k in range(len(each)):
        observe(noise, keys, first + k, true, mean, each[k])


@jit
def of_draw(noise: Sampler, keys: Words, draw: int, true: Array, out: Array) -> None:
    """The one sample that belongs to this draw."""
    observe_one(noise, keys, draw & 0xFFFFFFFF, draw >> 32, Stream.DRAWS.value, true, out)


@jit
def reseed(state: Words, keys: Words, draw: int, words: Words) -> None:
    """Put an SFC64 generator into the state that belongs to this draw. `words` is scratch."""
    fill_words(words, keys, draw & 0xFFFFFFFF, draw >> 32, Stream.DRAWS.value)
    for i in range(SFC_WORDS - 1):
        state[i] = words[i]
    state[SFC_WORDS - 1] = 0


@either
def noisy_value(f: float, rng: Any, kind: int, std: float, df: float) -> float:
    """Its error is of the same kind as the gradient's."""
    if not std:
        return f
    if kind == Kind.UNIFORM:
        return f + std * math.sqrt(3) * (2 * rng.random() - 1)
    if kind == Kind.STUDENT_T:
        return f + std * math.sqrt(1 - 2 / df) * rng.standard_t(df)
    error = std * rng.standard_normal()
    return f * (1 + error) if kind == Kind.RELATIVE else f + error


def reseedable() -> tuple[np.random.Generator, Words]:
    """A generator, and the words of its state, which live as long as it does."""
    bits = np.random.SFC64(0)
    words = (ctypes.c_uint64 * SFC_WORDS).from_address(bits.ctypes.state_address)
    state = np.ctypeslib.as_array(words)
    assert (state[:-1] == bits.state["state"]["state"]).all()
    return np.random.Generator(bits), state
