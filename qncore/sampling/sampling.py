"""Noisy gradients: their mean always, the single samples only where a method needs them."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from qncore.base import simd
from qncore.base.arrays import Array, padded, round_up, zeros
from qncore.base.jit import inlined
from qncore.base.simd import WIDTH
from qncore.base.vectors import fill, scaled
from qncore.sampling import variates
from qncore.sampling.philox import SHORT, Words, fill_short, fill_words

_ONES_THEN_ZEROS = np.repeat([1.0, 0.0], WIDTH)


class Stream(IntEnum):
    """The last word of the generator's counter."""

    MEAN = 0
    SAMPLES = 1
    COORDINATES = 2  # these two are `projection`'s
    LENGTHS = 3
    PROBES = 4  # of the secant search
    DRAWS = 5  # that a solver asks an oracle for


class Kind(IntEnum):
    NONE = 0
    GAUSSIAN = 1
    RELATIVE = 2
    UNIFORM = 3
    STUDENT_T = 4
    TABLE = 5


class Sampler(NamedTuple):
    kind: int
    n: int
    samples: int
    scale: float
    df: float
    table: Array  # (steps, samples, n), read at step % steps
    words: Words
    scratch: Array  # one sample's variates, and their sum over the samples


def sampler(
    kind: Kind, n: int, samples: int, scale: float = 1.0, df: float = 0.0, table: Any = None
) -> Sampler:
    scratch = zeros(2, padded(n))
    words = round_up(padded(n) // (2 if kind <= Kind.RELATIVE else 1), 2 * WIDTH)
    table = np.empty((0, 0, 0)) if table is None else table
    return Sampler(int(kind), n, samples, scale, df, table, zeros(words, dtype=np.uint64), scratch)


@inlined
def draw(noise: Sampler, keys: Words, step: int, sample: int, stream: int, out: Array) -> None:
    """One sample's variates."""
    if noise.kind == Kind.TABLE:
        scaled(out[: noise.table.shape[2]], 1.0, noise.table[step % len(noise.table), sample])
        return
    fill_words(noise.words, keys, step, sample, stream)
    if noise.kind == Kind.UNIFORM:
        variates.uniforms(noise.words, out)
    elif noise.kind == Kind.STUDENT_T:
        variates.students(noise.words, noise.df, out)
    else:
        variates.normals(noise.words, out)


@inlined
def _add(noise: Sampler, true: Array, out: Array, base: Array, factor: float, v: Array) -> None:
    """out = base + factor · v, times `true` for relative noise. `out` may be `v`."""
    last, relative = len(out) - WIDTH, noise.kind == Kind.RELATIVE
    for i in range(0, len(out) if relative else last, WIDTH):
        weight = factor * simd.load(true, i) if relative else simd.repeat(factor)
        simd.store(out, i, simd.load(base, i) + weight * simd.load(v, i))
    if not relative:
        weight = factor * simd.load(_ONES_THEN_ZEROS, len(out) - noise.n)  # the padding stays zero
        simd.store(out, last, simd.load(base, last) + weight * simd.load(v, last))


@inlined
def _normal_mean(noise: Sampler, true: Array, mean: Array, normals: Array) -> None:
    _add(noise, true, mean, true, noise.scale / math.sqrt(noise.samples), normals)


@inlined
def is_short(noise: Sampler) -> bool:
    """Whether the mean noise of a step would leave most of a pack unused."""
    return noise.n <= SHORT and Kind.GAUSSIAN <= noise.kind <= Kind.RELATIVE


@inlined
def observe_short(
    noise: Sampler, keys: Words, step: int, true: Array, mean: Array, ahead: Array
) -> None:
    """The mean of `observe`, drawn for several steps at once into two packs. It must see each."""
    place = step * SHORT % WIDTH
    if place == 0:
        fill_short(noise.words, keys, step, Stream.MEAN.value)
        variates.normals(noise.words, ahead[:WIDTH])
    _normal_mean(noise, true, mean, ahead[place:])


@inlined
def observe(noise: Sampler, keys: Words, step: int, true: Array, mean: Array, each: Array) -> None:
    """Write the mean noisy gradient, and the samples too unless `each` has no rows.

    A normal mean is drawn directly. It is independent of the deviations about it, so adding
    centred normals gives samples with exactly the right joint distribution. Without noise, `mean`
    must already be the true gradient.
    """
    one, total = noise.scratch[0], noise.scratch[1]
    if noise.kind == Kind.NONE:
        for sample in range(len(each)):
            scaled(each[sample], 1.0, true)
        return
    normal = noise.kind <= Kind.RELATIVE
    if normal:
        draw(noise, keys, step, 0, Stream.MEAN.value, one)
        _normal_mean(noise, true, mean, one)
        if len(each) == 0:
            return
    fill(total, 0.0)
    for sample in range(noise.samples):
        drawn = each[sample] if len(each) else one
        draw(noise, keys, step, sample, Stream.SAMPLES.value, drawn)
        for i in range(0, len(total), WIDTH):
            simd.store(total, i, simd.load(total, i) + simd.load(drawn, i))
    if normal:  # the point about which the samples have the mean that was drawn
        _add(noise, true, total, mean, -noise.scale / noise.samples, total)
    else:
        _add(noise, true, mean, true, noise.scale / noise.samples, total)
    for sample in range(len(each)):
        _add(noise, true, each[sample], total if normal else true, noise.scale, each[sample])


@inlined
def observe_one(
    noise: Sampler, keys: Words, step: int, sample: int, stream: int, true: Array, out: Array
) -> None:
    """One noisy gradient, apart from any step's mean."""
    draw(noise, keys, step, sample, stream, out)
    _add(noise, true, out, true, noise.scale, out)


def each_sample(noise: Sampler, keys: Words, step: int, true: Array) -> Array:
    """The single noisy gradients of a step, for Python, which knows nothing of padding."""
    rows = zeros(2 + noise.samples, padded(len(true)))
    rows[0, : len(true)] = true
    observe(noise, keys, step, rows[0], rows[1], rows[2:])
    return rows[2:, : len(true)].copy()
