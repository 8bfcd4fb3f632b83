"""Match the columns of a labelled matrix with its rows."""

import math
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems.files import _numbers
from noisyqn.problems.files._table import Table


def of_columns(table: Table, matrix: Array) -> list[int] | None:
    """The column for each row, if a header has the rows' labels in another order."""
    n, dialect = len(matrix), table.reading.dialect
    top, left = (length - n for length in table.values.shape)
    rows = table.values[top:, 0].tolist() if left else _keys(table.labels[top:], dialect.mark)
    # A row of units may stand below the header, and a column of remarks to the right of it.
    titles = (_keys(dialect.split(line), dialect.mark) for _, line in reversed(table.titles))
    for header in [table.values[0, left:].tolist()] if top else titles:
        for columns in (header[-n:], header[1 : n + 1]):
            order = _matched(rows, columns) or _matched(_folded(rows), _folded(columns))
            if len(order) == n:
                if order == list(range(n)):
                    return None
                # Labels that were written in the wrong order must not spoil a sound matrix.
                return None if _soundness(matrix) > _soundness(matrix[:, order]) else order
    return None


def _keys(labels: list[str], mark: str) -> list[Any]:
    """Each label as a number if it is one, since 1 and 1.0 name the same variable."""
    pairs = zip(labels, _numbers.numbers(labels, mark), strict=True)
    return [text if x is None or not math.isfinite(x) else x for text, x in pairs]


def _folded(keys: list[Any]) -> list[Any]:
    return [key.casefold() if isinstance(key, str) else key for key in keys]


def _matched(rows: list[Any], columns: list[Any]) -> list[int]:
    """The place of each row's label among the columns, or nothing unless they match one to one."""
    places = {label: place for place, label in enumerate(columns)}
    matches = len(rows) == len(columns) == len(places) and set(rows) == set(places)
    return [places[label] for label in rows] if matches else []


def _soundness(matrix: Array) -> int:
    """1 if it is symmetric, and 2 if also its diagonal bounds the rest, as in a definite one."""
    roots, bounded = np.sqrt(np.maximum(matrix.diagonal(), 0)), True
    for row, column, root in zip(matrix, matrix.T, roots, strict=True):
        if (np.abs(row - column) > 1e-6 * root * roots).any():
            return 0
        bounded &= bool((np.abs(row) <= (1 + 1e-6) * root * roots).all())
    return 1 + bounded
