"""The size of each batch, and the noise, from differences between successive samples."""

import math

from qncore.averaging.moments import correlation_time
from qncore.base.arrays import Record, record
from qncore.base.jit import jit


def empty() -> Record:
    """`noise`, `noise_square` and `terms` are fading sums of half squared differences.

    `count` counts the batches.
    """
    return record("count noise noise_square terms")


@jit
def add(b: Record, half: float, keep: float) -> None:
    """Take half the squared difference of a sample from the one before it."""
    b.terms = keep * b.terms + 1
    b.noise, b.noise_square = keep * b.noise + half, keep * b.noise_square + half**2


@jit
def next_size(b: Record, t: Record, m: Record) -> int:
    """Batches grow as the steps shorten, unless x moves enough to correlate the samples."""
    b.count += 1
    return 1 + int(t.batch * math.sqrt(m.effective) / correlation_time(m, t) ** t.batch_damping)
