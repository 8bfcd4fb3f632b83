"""Entries through SciPy's Matrix Market reader, made to read each line whole or not at all.

`scipy.io.mmread` is fast, but it ignores the rest of a line once it has a value, and so reads
"1.5x" as 1.5 and "1,500" as 1. Here every line gets " nan" appended and is declared complex. The
imaginary part is then NaN only if nothing stood between the value and the end of the line.
"""

import contextlib
import io
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems.files import _numbers

_BUFFER = 2**18


class Entries(NamedTuple):
    places: Any  # one row for each index, from 0
    values: Array


def read(blocks: Iterable[str], mark: str, shape: tuple[int, ...], count: int) -> Entries | None:
    """`count` entries in a matrix of this shape, or without indices if the shape is ().

    None unless the blocks hold just these, as plain numbers.
    """
    import scipy.io

    layout, sizes = ("coordinate", (*shape, count)) if shape else ("array", (count, 1))
    top = f"%%MatrixMarket matrix {layout} complex general\n{' '.join(map(str, sizes))}\n"
    fields: list[int] = []

    def marked() -> Iterator[bytes]:
        yield top.encode()
        for block in blocks:
            plain = _numbers.for_library(block, mark)
            if plain is None or "n" in plain or "N" in plain:
                fields.clear()
                return
            data = plain.encode()
            if data.endswith(b"\n\n"):
                data = data.rstrip() + b"\n"
            fields.append(_count_fields(data))
            yield data.replace(b"\n", b" nan\n")

    with contextlib.suppress(ValueError, OverflowError, RuntimeError):  # the last: no threads
        # SciPy's threads parse one block while this one prepares the next.
        found = scipy.io.mmread(io.BufferedReader(_Joined(marked()), _BUFFER), spmatrix=False)
        places, values = (found.coords, found.data) if shape else ((), found[:, 0])
        # SciPy would also take "1 2.5" for three fields: 1, 2 and .5.
        if sum(fields) == count * (len(shape) + 1) and np.isnan(values.imag).all():
            return Entries(places, values.real.copy())
    return None


def _count_fields(data: bytes) -> int:
    blank = np.frombuffer(data, np.uint8) <= ord(" ")
    return int(np.count_nonzero(blank[:-1] < blank[1:]))


class _Joined(io.RawIOBase):
    """A stream of the bytes that an iterator yields."""

    def __init__(self, parts: Iterator[bytes]) -> None:
        self._parts, self._part = parts, io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not (size := self._part.readinto(buffer)) and (part := next(self._parts, None)):
            self._part = io.BytesIO(part)
        return size
