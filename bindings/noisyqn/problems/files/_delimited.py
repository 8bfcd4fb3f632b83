"""Delimited text.

A file does not say what its delimiter and decimal mark are, nor whether it has a header or an
index. So each reading is tried, and those that give the wanted shape must agree.
"""

import csv
import re
from collections.abc import Iterator

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.problems.files._text import FileError, number

Row = tuple[int, list[str]]  # a line's number, and its cells

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {".": "a decimal point", ",": "a decimal comma"}
# Comments, but not a spreadsheet's #N/A or #DIV/0!; Excel's sep= line; and empty rows.
_NOT_DATA = re.compile(r"\s*((?!#N/A|#[A-Z/0]+[!?])[#%].*|\"?sep=.\"?|[\s,;|\"]*)", re.I)
_INDEX_HEADING = re.compile(r"|unnamed: 0|index", re.I)


def read(text: str, n: int | None, decimal: str | None) -> Array:
    """A square matrix, or with `n` a vector of that length."""
    lines = [(i, s) for i, s in enumerate(text.split("\n"), 1) if not _NOT_DATA.fullmatch(s)]
    if not lines:
        raise FileError("it holds no numbers.")
    tables: list[tuple[str, Array, list[int]]] = []
    errors: list[FileError] = []
    for delimiter, mark in _readings([line for _, line in lines], decimal):
        try:
            table, numbers = _table(_split(lines, delimiter), mark, n)
        except FileError as error:
            errors.append(error)
        else:
            tables.append((f"{_DELIMITERS[delimiter]} and {_MARKS[mark]}", table, numbers))
    if not tables:
        raise errors[0]
    reading, table, numbers = tables[0]
    for other_reading, other, _ in tables[1:]:
        if not np.array_equal(table, other, equal_nan=True):
            first = int(np.argmax(table != other)) if table.shape == other.shape else 0
            raise FileError(
                f"line {numbers[first // table.shape[1]]} is ambiguous: it has "
                f"{table.flat[first]:g} with {reading}, but {other.flat[first]:g} with "
                f"{other_reading}. Say which, with decimal='.' or decimal=',' (--decimal)."
            )
    if not (finite := np.isfinite(table)).all():
        row, column = np.argwhere(~finite)[0]
        raise FileError(
            f"line {numbers[row]} has {table[row, column]}; every entry must be finite."
        )
    return table


def _readings(lines: list[str], decimal: str | None) -> Iterator[tuple[str, str]]:
    """Delimiters and decimal marks that could be meant, the likeliest first."""
    unquoted = re.sub(r'"[^"]*"', "", lines[-1])
    delimiters = [d for d in "\t;|," if d in unquoted][:1]
    # A comma is a decimal mark only if it stands between digits somewhere.
    marks = ".," if any(re.search(r"\d,\d", line) for line in lines) else "."
    if delimiters != [","] and "," in marks and "." not in lines[-1]:
        marks = ",."
    quoted = any('"' in line for line in lines)
    for delimiter in (*delimiters, " "):
        yield from ((delimiter, mark) for mark in decimal or marks if mark != delimiter or quoted)


def _split(lines: list[tuple[int, str]], delimiter: str) -> list[Row]:
    rows = []
    for i, line in lines:
        line = " ".join(line.split()) if delimiter == " " else line
        try:
            (cells,) = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise FileError(f"line {i} cannot be split into cells ({error}).") from None
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:  # spreadsheets pad short rows
            cells.pop()
        rows.append((i, cells))
    while all(cells[:1] == [""] for _, cells in rows[-2:]) and _empty_margin(rows):
        rows = [(i, cells[1:]) for i, cells in rows]
    return rows


def _empty_margin(rows: list[Row]) -> bool:
    """Whether the table starts in a later column; a title may still stand in the first."""
    return all(len(cells) <= 1 or not cells[0] for _, cells in rows)


def _counts(values: list[float | None]) -> bool:
    """Whether these are the labels that pandas or a spreadsheet would give: 0, 1, … or 1, 2, …"""
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _table(rows: list[Row], mark: str, n: int | None) -> tuple[Array, list[int]]:
    """The numbers without titles, header and index, and the line that each row came from."""
    values = [[number(cell, mark) for cell in cells] for _, cells in rows]
    width = len(values[-1])
    first = 0
    while first < len(rows) - 1 and _is_heading(values[first], width):
        first += 1
    heading = rows[first - 1][1] if first else []
    skipped = f" (line {rows[first - 1][0]} was taken as a heading)" if first else ""
    rows, values = rows[first:], values[first:]
    for i, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise FileError(
                f"line {i} has {len(cells)} cells, but line {rows[0][0]} has {len(rows[0][1])}; "
                "fill the gaps, and remove notes and totals."
            )

    while width > 1 and not any(re.search(r"\d|^nan$|^inf", cells[-1], re.I) for _, cells in rows):
        width -= 1  # a column of remarks
        rows, values = [(i, cells[:-1]) for i, cells in rows], [row[:-1] for row in values]

    for top, left in ((0, 0), (0, 1), (1, 0), (1, 1)):
        body = [row[left:] for row in values[top:]]
        if not body or not _fits(len(body), len(body[0]), n) or any(None in row for row in body):
            continue
        above = rows[0][1] if top else heading
        named = len(above) == width and _INDEX_HEADING.fullmatch(above[0])
        index = [row[0] for row in values[top:]]
        if left and not (named or _counts(index) or set(index) == {None}):
            continue
        if top and not _is_numeric_header(rows, values[0], left):
            continue
        return np.array(body, dtype=float), [i for i, _ in rows[top:]]
    raise _fault(rows, values, n, skipped)


def _is_heading(values: list[float | None], width: int) -> bool:
    """A title or a row of names. A full row with one bad cell is data, and gets an error."""
    words = values.count(None)
    return words == len(values) or (words > 0 and len(values) != width)


def _is_numeric_header(rows: list[Row], values: list[float | None], left: int) -> bool:
    if left:
        return values[0] is None and _counts(values[1:])
    if len(values) > 1:
        return _counts(values)
    # pandas heads a lone column with 0. Only decimals below tell that from one value too many.
    return rows[0][1] == ["0"] and not any(
        cells[0].lstrip("+-").isdecimal() for _, cells in rows[1:]
    )


def _fits(rows: int, columns: int, n: int | None) -> bool:
    return rows == columns if n is None else (rows, columns) in ((n, 1), (1, n))


def _fault(
    rows: list[Row], values: list[list[float | None]], n: int | None, note: str
) -> FileError:
    labelled = len(values[0]) > 1 and all(row[0] is None for row in values)
    for (i, cells), row in zip(rows, values, strict=True):
        for column, cell in enumerate(cells):
            is_label = column == 0 and (labelled or (i == rows[0][0] and _counts(row[1:])))
            if row[column] is None and not (is_label and len(row) > 1):
                return FileError(
                    f"line {i}, column {column + 1}: {cell!r:.60} is not a real number; correct it."
                )
    wanted = "a square matrix" if n is None else f"one row or column of {n}"
    return FileError(
        f"lines {rows[0][0]} to {rows[-1][0]} hold {len(rows)} × {len(values[0])} cells{note}, "
        f"and {wanted} is needed; remove anything else."
    )
