"""Matrix Market files.

The entries go through `numpy.loadtxt`, not `scipy.io.mmread`, which reads "1.5D+02" as 1.5 and
allocates whatever the header declares.
"""

import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.problems.files import _text
from noisyqn.problems.files._text import FileError

BANNER = "%matrixmarket"

_HEADER = (
    ("matrix", "vector"),
    ("coordinate", "array"),
    ("real", "double", "integer"),
    ("general", "symmetric", "hermitian"),
)


def _rows(text: str, start: int) -> Iterator[tuple[int, list[str]]]:
    """The number and the fields of each line after line `start` that has any."""
    for number, line in enumerate(io.StringIO(text), 1):
        if number > start and (fields := line.partition("%")[0].split()):
            yield number, fields


def read(text: str) -> Any:
    """A dense array or a COO array."""
    start, banner = next(
        (i, line) for i, line in enumerate(io.StringIO(text), 1) if BANNER in line.lower()
    )
    words = banner.lower().split()[1:5]
    for word, known in itertools.zip_longest(words, _HEADER, fillvalue=""):
        if word not in known:
            raise FileError(
                f"line {start} has {word or 'nothing'!r} where it needs {' or '.join(known)}; "
                "save the real values of a symmetric matrix."
            )
    sparse, symmetric = words[1] == "coordinate", words[3] != "general"

    start, sizes = next(_rows(text, start), (start + 1, []))
    if words[0] == "vector":
        sizes.insert(1, "1")
    if len(sizes) != 2 + sparse or not all(s.isdecimal() and len(s) < 100 for s in sizes):
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise FileError(f"line {start} must give the {wanted}, but has {' '.join(sizes)!r}.")
    rows, columns, *declared = map(int, sizes)
    if symmetric and rows != columns:
        raise FileError(f"line {start} gives {rows} × {columns}, which cannot be symmetric.")
    count = declared[0] if sparse else rows * (rows + 1) // 2 if symmetric else rows * columns
    what = f"The {rows} × {columns} matrix of {count} entries declared on line {start}"
    require_memory(32 * count + 8 * max(rows, columns), what, "check that line")

    entries = _entries(text, start, (2 if words[0] == "vector" else 3) if sparse else 1)
    if len(entries) != count:
        raise FileError(
            f"line {start} declares {count} entries, but {len(entries)} follow; check that the "
            "file is whole and its header right."
        )
    if not sparse:
        return _dense(entries[:, 0], rows, columns, symmetric)
    if words[0] == "vector":
        entries = np.insert(entries, 1, 1.0, axis=1)
    return _sparse(entries, (rows, columns), symmetric, text, start)


def _entries(text: str, start: int, width: int) -> Array:
    body = _text.plain_exponents("".join(text.split("\n", start)[start:]))
    try:
        with warnings.catch_warnings(action="ignore"):  # an empty body is counted later
            entries = np.loadtxt(io.StringIO(body), comments="%", ndmin=2)
        if entries.shape[1] == width:
            return entries
    except ValueError:
        pass
    # The slow way accepts decimal commas, and finds the line to blame.
    lines = list(_rows(text, start))
    decimal = "." if any("." in field for _, fields in lines for field in fields) else ","
    values = []
    for number, fields in lines:
        values.append([_text.number(field, decimal) for field in fields])
        if len(fields) != width or None in values[-1]:
            wanted = ("one number", "an index and a value", "a row, a column and a value")
            raise FileError(
                f"line {number} must hold {wanted[width - 1]}, but has {' '.join(fields)!r:.80}."
            )
    return np.array(values, dtype=float).reshape(-1, width)


def _dense(values: Array, rows: int, columns: int, symmetric: bool) -> Array:
    if not symmetric:
        return values.reshape(columns, rows).T
    matrix = np.empty((rows, rows))
    i, j = np.triu_indices(rows)  # by rows above the diagonal is by columns below it
    matrix[i, j] = matrix[j, i] = values
    return matrix


def _sparse(entries: Array, shape: tuple[int, int], symmetric: bool, text: str, start: int) -> Any:
    def refuse(bad: Any, reason: str) -> None:
        if bad.any():
            number, fields = next(itertools.islice(_rows(text, start), int(np.argmax(bad)), None))
            raise FileError(f"line {number}, {' '.join(fields)!r}: {reason}.")

    places = entries[:, :2]
    valid = (places >= 1) & (places <= shape) & (places == np.floor(places))
    refuse(~valid.all(axis=1), f"indices must be whole numbers from 1 to {shape[0]} and {shape[1]}")
    (i, j), values = places.T.astype(np.int64) - 1, entries[:, 2]
    if symmetric:
        off = i != j
        twice = (i < j) & np.isin(j * shape[0] + i, (i * shape[0] + j)[i > j])
        refuse(twice, "its mirror image is there too; store one triangle, or declare 'general'")
        i, j, values = np.append(i, j[off]), np.append(j, i[off]), np.append(values, values[off])
    return scipy.sparse.coo_array((values, (i, j)), shape)
