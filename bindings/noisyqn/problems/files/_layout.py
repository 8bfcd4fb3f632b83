"""The matrix or vector in a table of numbers.

A row or column of numbers is left out only where something shows that it is a header or an index.
That the rest would have the right shape is never reason enough.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from noisyqn.problems.files import _cells, _numbers, _order, _triplets
from noisyqn.problems.files._dialect import Opening
from noisyqn.problems.files._numbers import counts
from noisyqn.problems.files._source import FileError
from noisyqn.problems.files._table import Table, header_shuffles_index


class Found(NamedTuple):
    array: Any
    lines: Any  # the line of each row
    notes: list[str]
    doubt: str = ""  # another way to read it


def find(table: Table, opening: Opening, n: int | None) -> Found:
    """A square matrix, or with `n` a vector of that length."""
    values, fault = table.values, table.fault
    if not (finite := np.isfinite(values)).all():
        row, column = np.argwhere(~finite)[0]
        raise FileError(
            f"line {table.lines[row]} has {values[row, column]}; every entry must be finite."
        )
    _require_values_beside_index(table)
    cuts = [_cut(table, top, left) for top, left in _margins(table, opening)]
    dense = next((cut for cut in cuts if _fits(cut.array.shape, n)), None)
    for word, line in table.words.items():
        others = {*table.words, ""} if table.remarks < len(values) else {*table.words}
        if _cells.scales(word, others) and not (dense and line < dense.lines[0]):
            raise FileError(
                f"line {line} has {word!r} after a number, which may change its size; write the "
                "number out, or put '# ' before the word if it is a note."
            )
    # A lost first row shows in the shape, unless a column is lost too, or little is left.
    whole = dense and dense.array.size == values.size > 2 and not table.labelled
    column = dense and dense.array.shape[1] == 1 and (n or not table.reading.columns.lead)
    if fault and not (whole or column):
        raise fault
    if n is None and not fault and (sparse := _as_triplets(table, cuts, dense)):
        return sparse
    if dense is None:
        raise _wrong_shape(table, n)
    if n is None and dense.array.size == 1:
        _require_nothing_else(table)
    return _in_order_of_rows(table, dense) if n is None else _checked_for_index(table, dense)


def _margins(table: Table, opening: Opening) -> list[tuple[int, int]]:
    """Each count of header rows and index columns, 0 or 1, for which there is a reason."""
    values, (dialect, (lead, width)) = table.values, table.reading[:2]
    head, *rows = (dialect.split(line) for k, line in opening.lines if k >= table.lines[0])
    if (
        (headless := not table.reading.framed) and table.labelled and not any(head[:lead])
    ):  # an empty corner
        return [(1, 0)]
    indexed = width > 1 and not table.labelled and _has_index(table)
    # A corner that is empty, or stands beside numbers, leaves no doubt that there is an index.
    corner, *names = table.names or [""]
    certain = indexed and names and (not corner or all(dialect.numeric(names)))
    # pandas heads a lone column with 0. Decimals below tell that from one value too many.
    decimals = not any(row[lead].lstrip("+-").isdecimal() for row in rows if row[lead:])
    numbered = width > 1 or (head[lead] == "0" and (decimals or table.labelled))
    worded = width == table.remarks == 1 < len(head) - lead and dialect.spaced  # "10 years"
    headed = worded or (headless and numbered and counts(values[0]) and head[lead].isdecimal())
    reasons = {(0, 0): not certain or len(values) == width, (0, 1): indexed, (1, 0): headed}
    return [margins for margins, reason in reasons.items() if reason]


def _index_is_named(table: Table) -> bool:
    """Whether the header calls the first column an index. "Node loads" may be only a title."""
    names = table.names
    if table.labelled or len(names) < table.values.shape[1] or not _cells.names_an_index(names[0]):
        return False
    plain = not (names[0] and table.reading.dialect.spaced)
    return plain or len(table.values) > 1 or counts(table.values[:, 0])


def _ascends(index: Any) -> bool:
    return not (index % 1).any() and bool((np.diff(index) > 0).all())


def _has_index(table: Table) -> bool:
    first, names = table.values[:, 0], table.names
    in_header = _numbers.numbers(names[1:], table.reading.dialect.mark) == first.tolist()
    if in_header or header_shuffles_index(table) or (len(first) > 1 and counts(first)):
        return True
    # pandas keeps the labels of rows that were sampled or sorted. Any other index must ascend,
    # since its rows would otherwise have to be put in order.
    named = _index_is_named(table)
    return named and (names[0].lower() in ("", "index", "unnamed: 0") or _ascends(first))


def _in_order_of_rows(table: Table, matrix: Found) -> Found:
    order = _order.of_columns(table, matrix.array)
    if order is None:
        return matrix
    notes = [*matrix.notes, "put the columns in the order of the rows, by their labels"]
    return matrix._replace(array=matrix.array[:, order], notes=notes)


def _checked_for_index(table: Table, vector: Found) -> Found:
    """A matrix with a wrong index is not symmetric. A vector has no such check."""
    first, names = table.values[:, 0], table.names
    if table.labelled and len(vector.array) == len(first) - 1 and not (first % 1).any():
        return vector._replace(doubt=f"the 0 on line {table.lines[0]} was read as a header")
    if vector.array.shape[1] == table.values.shape[1]:
        could_be = _ascends(first) if len(first) > 1 else counts(first)
        if could_be and _index_is_named(table) and names[0] != "i":
            doubt = f"the column {names[0]!r} was read as values; rename it if it is no index"
            return vector._replace(doubt=doubt)
    elif not counts(first) and counts(np.sort(first)):
        raise FileError(
            f"line {table.lines[np.argmax(first != np.sort(first))]} has an index out of order, so "
            "the order of the values is ambiguous; sort the rows by their index, or remove it."
        )
    return vector


def _require_values_beside_index(table: Table) -> None:
    """Refuse an index that has lost its values, and would be taken for them."""
    rows, width = table.values.shape
    unfilled = table.names[width:]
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
    """Nearly any text holds a 1 × 1 matrix somewhere, so nothing else in it may be a value."""
    cells = {c for _, line in table.titles for c in table.reading.dialect.split(line)}
    unsure = table.labelled and not table.reading.framed
    is_value = _cells.has_digit if unsure else _cells.holds_a_value
    valued = any(is_value(re.sub('"| -', "", cell)) for cell in cells)
    if table.values[:-1].any() or (valued and cells - {"", "0"}):  # 0 is pandas' header
        raise FileError(
            f"line {table.lines[-1]} has the only value, and the rest would be a header or "
            "labels; write every entry of the matrix, or if it is 1 × 1, that number alone."
        )


def _cut(table: Table, top: int, left: int) -> Found:
    comments = table.comments
    notes = [f"skipped line {number}, {line.strip()!r:.50}" for number, line in table.titles]
    notes += [f"took line {table.lines[0]} as a header"] * top
    notes += ["took the first column as an index"] * (left or table.labelled)
    notes += [f"skipped the remarks on {table.remarks} of the rows"] * bool(table.remarks)
    notes += [f"skipped {comments} comment{'s' * (comments > 1)}"] * bool(comments)
    notes += [f"multiplied by the scale {table.scale:g}"] * (table.scale != 1)
    return Found(table.values[top:, left:], table.lines[top:], notes)


def _fits(shape: tuple[int, ...], n: int | None) -> bool:
    return shape[0] == shape[1] > 0 if n is None else shape in ((n, 1), (1, n))


def _as_triplets(table: Table, cuts: list[Found], dense: Found | None) -> Found | None:
    """The sparse matrix, if the rows are triplets of a row, a column and a value."""
    if declared := _triplets.are_named(table.names[-3:]):  # "row" is then no index
        cuts = [_cut(table, 0, 0), *cuts]
    cut = next((cut for cut in cuts if cut.array.shape[1] == 3), None)
    if cut is None or len(cut.array) == 1 or not (declared or _triplets.indexed(cut.array).all()):
        return None
    symmetric = dense and np.allclose(dense.array, dense.array.T)
    if symmetric and not declared and _index_is_named(table):
        return None
    try:
        matrix, notes = _triplets.read(cut.array, cut.lines, declared)
    except FileError:
        if (declared and not symmetric) or (dense is None and len(cut.array) > 3):
            raise
        return None
    if symmetric and not declared:
        raise FileError(
            f"line {cut.lines[0]} is ambiguous: the rows could be triplets of a row, a column and "
            "a value, or a dense matrix. Head triplets with the column names i, j and value; save "
            "a dense matrix as .npy."
        )
    return Found(matrix, cut.lines, cut.notes + notes)


def _wrong_shape(table: Table, n: int | None) -> FileError:
    (rows, width), titles = table.values.shape, table.titles
    above = (f" (line {k}, {line.strip()!r:.40}, is no row of numbers)" for k, line in titles[::-1])
    wanted = "a square matrix" if n is None else f"one row or column of {n}"
    indexed = min(rows, width) > 1 and _fits((rows, width - 1), n)
    hint = " If the first column is an index, remove it." * indexed
    first, last = table.lines[[0, -1]]
    place = f"line {first} holds" if first == last else f"lines {first} to {last} hold"
    return FileError(
        f"{place} {rows} × {width} cells{next(above, '')}, and {wanted} is needed; add what is "
        f"missing, or remove the rest.{hint}"
    )
