"""Noisy gradients: their mean always, the single samples only where a method needs them."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qncore import variates
from qncore.arrays import Array, round_up, zeros
from qncore.jit import inlined, jit
from qncore.philox import WORD_BLOCK, Words, fill_words
from qncore.simd import WIDTH
from qncore.vectors import add_scaled, fill, scaled, scaled_sum

_MEAN_STREAM, _SAMPLE_STREAM = 0, 1


class Kind(IntEnum):
    NONE = 0
    GAUSSIAN = 1
    RELATIVE = 2
    UNIFORM = 3
    STUDENT_T = 4
    TABLE = 5


class Sampler(NamedTuple):
    kind: int
    samples: int
    scale: float
    df: float
    table: Array  # (steps, samples, n), read at step % steps
    words: Words
    scratch: Array  # one sample's variates, and their sum over the samples


def sampler(
    kind: Kind, n: int, samples: int, scale: float = 1.0, df: float = 0.0, table: Any = None
) -> Sampler:
    per_word = 2 if kind <= Kind.RELATIVE else 1
    words = round_up(math.ceil(n / per_word), WIDTH)
    table = np.empty((0, 0, 0)) if table is None else table
    scratch = zeros(2, per_word * words)
    return Sampler(int(kind), samples, scale, df, table, zeros(words, dtype=np.uint64), scratch)


@jit
def _draw(noise: Sampler, seed: Any, step: int, sample: int, stream: int, true: Array) -> None:
    """One sample's noise, before `scale`, into scratch[0]."""
    out = noise.scratch[0]
    if noise.kind == Kind.TABLE:
        scaled(out[: len(true)], 1.0, noise.table[step % len(noise.table), sample])
        return
    needed = variates.words_for_normals(len(true)) if noise.kind <= Kind.RELATIVE else len(true)
    fill_words(
        noise.words[: (needed + WORD_BLOCK - 1) // WORD_BLOCK * WORD_BLOCK],
        seed,
        step,
        sample,
        stream,
    )
    if noise.kind == Kind.UNIFORM:
        variates.uniforms(noise.words, out)
    elif noise.kind == Kind.STUDENT_T:
        variates.students(noise.words, noise.df, out)
    else:
        variates.normals(noise.words, out)
        if noise.kind == Kind.RELATIVE:
            for i in range(len(true)):
                out[i] *= true[i]


@inlined
def observe(noise: Sampler, seed: Any, step: int, true: Array, mean: Array, each: Array) -> None:
    """Write the mean noisy gradient, and the samples too unless `each` has no rows.

    A normal mean is drawn directly. It is independent of the deviations about it, so adding
    centred normals gives samples with exactly the right joint distribution.
    """
    one, total = noise.scratch[0], noise.scratch[1, : len(true)]
    if noise.kind == Kind.NONE:
        scaled(mean, 1.0, true)
        for sample in range(len(each)):
            scaled(each[sample], 1.0, true)
        return
    normal = noise.kind == Kind.GAUSSIAN or noise.kind == Kind.RELATIVE
    if normal:
        _draw(noise, seed, step, 0, _MEAN_STREAM, true)
        scaled_sum(mean, true, noise.scale / math.sqrt(noise.samples), one)
        if len(each) == 0:
            return
    fill(total, 0.0)
    for sample in range(noise.samples):
        _draw(noise, seed, step, sample, _SAMPLE_STREAM, true)
        add_scaled(total, 1.0, one)
        if len(each):
            scaled_sum(each[sample], mean if normal else true, noise.scale, one)
    if normal:
        for sample in range(len(each)):
            add_scaled(each[sample], -noise.scale / noise.samples, total)
    else:
        scaled_sum(mean, true, noise.scale / noise.samples, total)
