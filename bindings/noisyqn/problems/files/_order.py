"""Match the columns of a labelled matrix with its rows."""

from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems.files import _numbers
from noisyqn.problems.files._table import Table


def of_columns(table: Table, matrix: Array) -> list[int] | None:
    """The column for each row, if the header has the rows' labels in another order."""
    n, mark = len(matrix), table.reading.dialect.mark
    top, left = (length - n for length in table.values.shape)
    rows = table.values[top:, 0].tolist() if left else _keys(table.labels[top:], mark)
    columns = table.values[0, left:].tolist() if top else _keys(table.names[-n:], mark)
    places = {label: place for place, label in enumerate(columns)}
    if rows == columns or not len(rows) == len(places) == n or set(rows) != set(places):
        return None
    order = [places[label] for label in rows]
    # Labels that were written in the wrong order must not spoil a matrix that is sound without.
    return None if _is_sound(matrix) and not _is_sound(matrix[:, order]) else order


def _keys(labels: list[str], mark: str) -> list[Any]:
    """Each label as a number if it is one, since 1 and 1.0 name the same variable."""
    numbers = _numbers.numbers(labels, mark)
    pairs = zip(labels, numbers, strict=True)
    return [text if x is None or not np.isfinite(x) else x for text, x in pairs]


def _is_sound(matrix: Array) -> bool:
    """Whether it is symmetric, and no entry is too large for its diagonal, as in a definite one."""
    roots = np.sqrt(np.maximum(matrix.diagonal(), 0))
    return all(
        (np.abs(row - column) <= 1e-6 * root * roots).all()
        and (np.abs(row) <= (1 + 1e-6) * root * roots).all()
        for row, column, root in zip(matrix, matrix.T, roots, strict=True)
    )
