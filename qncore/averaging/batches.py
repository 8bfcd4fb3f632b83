"""The noise, from differences between successive samples, and the batch size that it allows."""

import math

from qncore.base.arrays import Record, record
from qncore.base.jit import jit


def empty() -> Record:
    """`noise`, `noise_square` and `terms` are fading sums of half squared differences.

    `within` and `across` are the means of those in a batch and between batches. A batch has this
    `share` of the most points that it may have. `count` counts the batches.
    """
    return record("count noise noise_square terms within across share")


@jit
def add(b: Record, t: Record, half: float, scale: float, keep: float, row: int, rows: int) -> None:
    """Take half the squared difference of this row of a batch from the sample before it."""
    if row:
        b.within += t.batch_rate * (half / scale - b.within)
    elif b.count % t.check_every > 1:  # neither point is the answer
        b.across += t.batch_rate * (half / scale - b.across)
    if row or rows == 1:
        b.terms = keep * b.terms + 1
        b.noise, b.noise_square = keep * b.noise + half, keep * b.noise_square + half**2


@jit
def next_size(b: Record, t: Record, effective: float, samples: int) -> int:
    """Batches shrink while a step changes the gradient by about as much as the noise does.

    A batch that may be a check has a second point, to measure that.
    """
    b.count += 1
    if b.across > t.batch_change * b.within:
        b.share *= t.batch_shrink
    else:
        b.share = min(b.share + t.batch_regrowth * samples, 1.0)
    most = t.batch * math.sqrt(effective)
    return 1 + max(int(most * b.share), int(b.count % t.check_every == 0 and most > 0.5))
