"""The matrix or vector in a table of numbers.

A row or column of numbers is left out only where something shows that it is a header or an index.
That the rest would have the right shape is never reason enough.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems.files import _cells, _triplets
from noisyqn.problems.files._dialect import Opening
from noisyqn.problems.files._source import FileError
from noisyqn.problems.files._table import Table


class Found(NamedTuple):
    array: Any
    lines: Any  # the line of each row
    notes: list[str]


def counts(values: Any) -> bool:
    """Whether these are the labels that pandas or a spreadsheet would give: 0, 1, … or 1, 2, …"""
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def find(table: Table, opening: Opening, n: int | None) -> Found:
    """A square matrix, or with `n` a vector of that length."""
    if not (finite := np.isfinite(table.values)).all():
        row, column = np.argwhere(~finite)[0]
        raise FileError(
            f"line {table.lines[row]} has {table.values[row, column]}; every entry must be finite."
        )
    _require_values_beside_index(table)
    cuts = [_cut(table, top, left) for top, left in _margins(table, opening)]
    dense = next((cut for cut in cuts if _fits(cut.array.shape, n)), None)
    if n is None and (sparse := _as_triplets(table, cuts, dense)):
        return sparse
    if dense is None:
        raise _wrong_shape(table, n)
    if dense.array.size == 1 and n is None:
        _require_nothing_else(table)
    return dense


def _margins(table: Table, opening: Opening) -> Iterator[tuple[int, int]]:
    """Each count of header rows and index columns, 0 or 1, for which there is a reason."""
    values, heading = table.values, table.heading
    dialect, (lead, _) = table.reading[:2]
    if heading.numbered:
        left = values.shape[1] - heading.numbered[1]
        indexed = _cells.names_an_index(heading.corner) or (
            len(values) > 1 and counts(values[:, 0])
        )
        if not left or (indexed and not table.labelled):
            yield 0, left
        return
    head, *rows = (dialect.split(line) for line in opening.lines if line[0] >= table.lines[0])
    if table.labelled and not any(head[:lead]):  # an empty corner above the labels
        if counts(values[0]):
            yield 1, 0
        return
    # A column that is called an index must not make up for missing values. A title is no such
    # name, nor is the first of i, j and k.
    named = values.shape[1] > 1 and _index_is_named(table) and heading.names[0] != "i"
    if not (named and (len(values) == 1 or (heading.names[0] and not dialect.spaced))):
        yield 0, 0
    if values.shape[1] > 1 and not table.labelled and _has_index(table):
        yield 0, 1
    if values.shape[1] > 1:
        if rows and counts(values[0]) and head[lead].isdecimal():
            yield 1, 0
    # pandas heads a lone column with 0. Only decimals below tell that from one value too many.
    elif head[lead] == "0" and rows and not any(r[lead].lstrip("+-").isdecimal() for r in rows):
        yield 1, 0


def _index_is_named(table: Table) -> bool:
    """Whether the header calls the first column an index. "Node loads" may be only a title."""
    names = table.heading.names
    if table.labelled or len(names) < table.values.shape[1] or not _cells.names_an_index(names[0]):
        return False
    return not table.reading.dialect.spaced or len(table.values) > 1 or counts(table.values[:, 0])


def _has_index(table: Table) -> bool:
    first, names = table.values[:, 0], table.heading.names
    if len(first) > 1 and counts(first):
        return True
    if not _index_is_named(table):
        return False
    # pandas keeps the labels of rows that were sampled or sorted. Any other index must ascend,
    # since its rows would otherwise have to be put in order.
    by_pandas = names[0].lower() in ("", "index", "unnamed: 0")
    return by_pandas or bool((first == np.floor(first)).all() and (np.diff(first) > 0).all())


def _require_values_beside_index(table: Table) -> None:
    """Refuse an index that has lost its values, and would be taken for them."""
    (rows, width), names = table.values.shape, table.heading.names
    unfilled = names[width:]
    ascends = rows > 1 and bool((np.diff(table.values[:, 0]) >= 1).all())
    if width == 1 and len(names) == 1 and names[0] != "i" and _index_is_named(table) and ascends:
        raise FileError(
            f"line {table.lines[0]} has only an index, {names[0]!r}; add the column of values, or "
            "rename this one."
        )
    if unfilled and all(map(_cells.names_remarks, unfilled)):
        return
    spaced, counted = table.reading.dialect.spaced, counts(table.values[:, 0])
    named = unfilled and _index_is_named(table) and (counted or not spaced)
    beside = table.remarks == rows or (unfilled and not spaced)
    if (named and not (width > 1 and table.remarks)) or (counted and width == 1 < rows and beside):
        raise FileError(
            f"line {table.lines[0]} has an index, but no number in column "
            f"{table.reading.columns.lead + width + 1}; fill in the values, or remove that column "
            "and its name."
        )


def _require_nothing_else(table: Table) -> None:
    """Nearly any text holds a 1 × 1 matrix somewhere, so that must be all the file holds."""
    heading = table.heading
    others = [number for number, line in heading.titles if _cells.has_digit(line)]
    if others or heading.numbered or table.labelled or table.values.size > 1:
        raise FileError(
            f"line {table.lines[-1]} has the only value, and the rest would be a header or "
            "labels; write every entry of the matrix, or if it is 1 × 1, that number alone."
        )


def _cut(table: Table, top: int, left: int) -> Found:
    heading = table.heading
    notes = [f"skipped line {number}, {line.strip()!r:.50}" for number, line in heading.titles]
    if heading.numbered or top:
        line = heading.numbered[0] if heading.numbered else table.lines[0]
        notes.append(f"took line {line} as a header")
    notes += ["took the first column as an index"] * (left or table.labelled)
    notes += [f"skipped the remarks on {table.remarks} of the rows"] * bool(table.remarks)
    notes += [f"skipped {table.comments} comment{'s' * (table.comments > 1)}"] * bool(
        table.comments
    )
    notes += [f"multiplied by the scale {heading.scale:g}"] * (heading.scale != 1)
    return Found(table.values[top:, left:], table.lines[top:], notes)


def _fits(shape: tuple[int, ...], n: int | None) -> bool:
    return shape[0] == shape[1] if n is None else shape in ((n, 1), (1, n))


def _as_triplets(table: Table, cuts: list[Found], dense: Found | None) -> Found | None:
    """The sparse matrix, if the rows are triplets of a row, a column and a value."""
    if declared := _triplets.are_named(table.heading.names[-3:]):  # "row" is then no index
        cuts = [_cut(table, 0, 0), *cuts]
    cut = next((cut for cut in cuts if cut.array.shape[1] == 3), None)
    if cut is None or len(cut.array) == 1:
        return None
    if not (declared or _triplets.have_indices(cut.array)):
        return None
    try:
        matrix, notes = _triplets.read(cut.array, cut.lines, declared)
    except FileError:
        if declared or (dense is None and len(cut.array) > 3):
            raise
        return None
    if dense and not declared and np.allclose(dense.array, dense.array.T):
        raise FileError(
            f"line {cut.lines[0]} is ambiguous: the rows could be triplets of a row, a column and "
            "a value, or a dense matrix. Head triplets with the column names i, j and value; save "
            "a dense matrix as .npy."
        )
    return Found(matrix, cut.lines, cut.notes + notes)


def _wrong_shape(table: Table, n: int | None) -> FileError:
    values: Array = table.values
    titles = table.heading.titles
    note = f" (line {titles[-1][0]}, {titles[-1][1].strip()!r:.40}, is a heading)" if titles else ""
    wanted = "a square matrix" if n is None else f"one row or column of {n}"
    indexed = values.shape[1] > 1 and _fits((len(values), values.shape[1] - 1), n)
    hint = " If the first column is an index, remove it." * (indexed and len(values) > 1)
    first, last = table.lines[[0, -1]]
    place = f"line {first} holds" if first == last else f"lines {first} to {last} hold"
    return FileError(
        f"{place} {len(values)} × {values.shape[1]} "
        f"cells{note}, and {wanted} is needed; add what is missing, or remove the rest.{hint}"
    )
