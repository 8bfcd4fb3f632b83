"""Delimited text.

A file does not say what its delimiter and decimal mark are. They are settled by how many of its
rows each choice explains, and by its header, never by which choice gives the wanted shape. Where
several choices explain every row, those that give an array must give the same one.
"""

import itertools
import re
from typing import Any

import numpy as np
import scipy.sparse

from noisyqn.problems.files import _dialect, _layout, _numbers, _table
from noisyqn.problems.files._dialect import Dialect, Opening, Reading
from noisyqn.problems.files._layout import Found
from noisyqn.problems.files._source import FileError
from noisyqn.problems.files._text import Text

_COMMAS = Dialect(",", ".")


def read(text: Text, n: int | None, decimal: str | None) -> tuple[Any, list[str]]:
    """A square matrix, or with `n` a vector of that length; and notes on how it was read."""
    opening = _dialect.opening(text)
    readings = _dialect.readings(opening.lines)
    best = [reading for reading in readings if reading.support == readings[0].support]
    commas = _commas_as_delimiters(opening, readings, best)
    vouched = commas or _commas_as_marks(opening, readings, best)
    if vouched and vouched not in best:
        best.insert(0, vouched)
    found: dict[Reading, Found] = {}
    errors: dict[Reading, FileError] = {}
    # A header settles it, unless a space follows its comma: then it may be a sentence.
    if commas and re.search(r",\S", _header(opening, commas)):
        found, _ = _read_each(text, opening, [commas], n)
    if not found:
        best = [reading for reading in best if reading.dialect.mark == decimal] or best
        found, errors = _read_each(text, opening, best, n)
    if not found:
        raise errors[vouched if vouched in errors else next(iter(errors))]
    if vouched in errors:  # the file has a fault, and another reading must not hide it
        other = next(iter(found)).dialect
        if other.mark != decimal:
            raise FileError(
                f"{errors[vouched]} If the file has {other}, pass decimal='{other.mark}' "
                "(--decimal)."
            )
    reading = _agreed(found, decimal)
    return found[reading].array, [f"text with {reading.dialect}", *found[reading].notes]


def _commas_as_delimiters(
    opening: Opening, readings: list[Reading], best: list[Reading]
) -> Reading | None:
    """The reading of "1,5" as two cells, where the header has a comma or the first cells count."""
    commas = next((reading for reading in readings if reading.dialect == _COMMAS), None)
    single = [r for r in best if r.dialect.spaced and r.columns.width == 1]
    if commas is None or not single:
        return None
    lines = [line for line in opening.lines if line[0] >= single[0].first_row]
    whole = sum(not re.search(r"\d,\d", _dialect.unquoted(line)) for _, line in lines)
    if whole == len(lines):
        return None
    first = [_COMMAS.split(line)[0] for line in lines]
    if "," in _header(opening, single[0]) or not first[0]:  # pandas writes the header ",0"
        return commas
    index = _numbers.numbers(first, ".")
    counted = len(index) > 1 and None not in index and _layout.counts(index)
    # A row without a comma may have lost its value. Several are a spreadsheet's whole numbers.
    return commas if counted and whole <= 1 else None


def _commas_as_marks(
    opening: Opening, readings: list[Reading], best: list[Reading]
) -> Reading | None:
    """The reading of "2,5 100,5" or "x 1,5" with decimal commas, where it explains most rows.

    Split at commas, they would hold the number 5 100 and the label "x 1".
    """
    commas = next((reading for reading in best if reading.dialect == _COMMAS), None)
    if commas is None or "," in _header(opening, commas):
        return None
    rivals = (r for r in readings if r.dialect == (" ", ",") and 2 * r.support >= commas.support)
    marked = (re.search(r"\S\s+[+-]?\d+,\d+\S*\s*$", line) for _, line in opening.lines)
    return rival if (rival := next(rivals, None)) and any(marked) else None


def _header(opening: Opening, reading: Reading) -> str:
    """The line that names the columns. `numpy.savetxt` writes it as a comment."""
    title, comment = opening.above(reading.first_row)
    return _dialect.unquoted(comment if comment.count(",") == 1 else title)


def _read_each(
    text: Text, opening: Opening, readings: list[Reading], n: int | None
) -> tuple[dict[Reading, Found], dict[Reading, FileError]]:
    """The array of each reading, or why it has none. Those that read every row come first."""
    found, errors, misfits = {}, {}, {}
    for delimiter, group in itertools.groupby(readings, lambda r: r.dialect.delimiter):
        tables = {}
        for reading in group:
            try:
                tables[reading] = table = _table.read(text, opening, reading)
            except FileError as error:
                errors[reading] = error
                continue
            # Without a comma in any number, points are decimal points. Only semicolons suggest a
            # spreadsheet that writes 1.234 for a whole number.
            if "," not in table.marks and not (delimiter == ";" and _may_group(table, opening)):
                break
        for reading, table in tables.items():
            try:
                found[reading] = _layout.find(table, opening, n)
            except FileError as error:
                misfits[reading] = error
        if any(reading in found for reading in tables):  # the shape cannot choose between marks
            found |= {r: Found(t.values, t.lines, []) for r, t in tables.items() if r not in found}
    return found, misfits | errors


def _may_group(table: _table.Table, opening: Opening) -> bool:
    """Whether some values have a point and others have none, unlike those of a fixed format."""
    dialect, (lead, width) = table.reading[:2]
    rows = [dialect.split(line) for line in opening.lines if line[0] >= table.lines[0]]
    top, left = _layout.counts(table.values[0]), width > 1 and _layout.counts(table.values[:, 0])
    values = (cell for cells in rows[top:] for cell in cells[lead + left : lead + width])
    return "." in table.marks and any("." not in cell for cell in values)


def _agreed(found: dict[Reading, Found], decimal: str | None) -> Reading:
    """The first reading, once all are seen to give the same array."""
    (reading, first), *others = found.items()
    for other, second in others:
        a, b = (x.data if scipy.sparse.issparse(x) else x for x in (first.array, second.array))
        if a.shape == b.shape and (a == b).all():
            continue
        k = int(np.argmax(a != b)) if a.shape == b.shape else 0
        line = first.lines[k // a.shape[1] if a.ndim == 2 else 0]
        values = {str(reading.dialect): a.flat[k], str(other.dialect): b.flat[k]}
        marks = [r.dialect.mark for r in found]
        if decimal is None and len(set(marks)) == len(marks):
            raise _numbers.ambiguous(line, values)
        raise _numbers.ambiguous(
            line,
            values,
            "If the commas separate columns, put a header such as index,value above them; "
            "otherwise write plain numbers with a decimal point.",
        )
    return reading
