"""The numbers of delimited text in one reading: its heading, and then rows that are all alike."""

import contextlib
import itertools
import re
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from noisyqn._support._checks import Array
from noisyqn._support._memory import require_memory
from noisyqn.problems.files import _cells, _numbers
from noisyqn.problems.files._dialect import Line, Opening, Reading
from noisyqn.problems.files._source import FileError
from noisyqn.problems.files._text import Text, split_lines

_MATLAB_SCALE = re.compile(r"\s*(1\.0+e[+-]\d+)\s*\*\s*")
_QUOTED = re.compile('^"(.*)"$')
# For each number: the table, the array that is cut from it, and the copy that the kernels use.
_BYTES_PER_NUMBER = 24
_BYTES_PER_ROW = 8


@dataclass
class Heading:
    """What stands above the first row."""

    first_row: int = 0
    titles: list[Line] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # the last title's cells, from the numbers on
    numbered: tuple[int, int] | None = None  # a line of column numbers, and how many it has
    corner: str = ""
    scale: float = 1.0


@dataclass
class Table:
    reading: Reading
    heading: Heading
    values: Array
    lines: Any  # the line of each row
    marks: set[str] = field(default_factory=set)  # the points and commas inside its numbers
    labelled: bool = False
    remarks: int = 0  # how many rows have any
    comments: int = 0  # how many lines are


def read(text: Text, opening: Opening, reading: Reading) -> Table:
    heading, width = _heading(opening, reading), reading.columns.width
    lines, characters = text.extent
    rows = min(lines - heading.first_row + 1, characters // width)
    require_memory(
        rows * (_BYTES_PER_NUMBER * width + _BYTES_PER_ROW),
        f"A table of {rows} × {width} numbers",
        "save a sparse matrix in Matrix Market format",
    )
    table, count = Table(reading, heading, np.empty((rows, width)), np.empty(rows, np.int64)), 0
    table.comments = sum(number < heading.first_row for number, _ in opening.comments)
    for first, block in text.blocks(heading.first_row):
        values, places = _clean_rows(table, first, block) or _any_rows(table, first, block)
        table.values[count : count + len(values)] = values
        table.lines[count : count + len(values)] = places
        count += len(values)
    table.values, table.lines = table.values[:count], table.lines[:count]
    if heading.scale != 1:
        table.values *= heading.scale
    return table


def _heading(opening: Opening, reading: Reading) -> Heading:
    lines = opening.lines
    heading = Heading(reading.first_row)
    for line, below in itertools.pairwise(lines):
        if line[0] >= heading.first_row:
            break
        cells = reading.dialect.split(line)
        if (scale := _MATLAB_SCALE.fullmatch(line[1])) and heading.scale == 1:
            heading.scale = float(scale[1])
        elif _cells.is_scale(line[1]):
            raise FileError(
                f"line {line[0]}, {line[1].strip()!r:.60}, looks like a scale factor; multiply the "
                "values by it and remove the line, or start it with # if it is only a title."
            )
        elif not heading.numbered and (found := _column_numbers(line, below, reading)):
            heading.corner, heading.numbered = found[0], (line[0], found[1])
        elif _is_title(line[1], cells, reading):
            heading.titles.append(line)
            # A header leaves out the column of labels if it is one cell short, as R's does.
            short = len(cells) == reading.columns.width
            names = cells if short else cells[reading.columns.lead :]
            if len(names) != len(heading.names) or not _starts_with_index(heading.names):
                heading.names = names  # but a row of units does not replace the names above it
        else:
            raise _fault(line, reading, heading)
    # `numpy.savetxt` writes its header as a comment.
    names = reading.dialect.split((0, opening.above(heading.first_row)[1]))[reading.columns.lead :]
    if _starts_with_index(names):
        heading.names = names
    return heading


def _starts_with_index(names: list[str]) -> bool:
    return bool(names and names[0]) and _cells.names_an_index(names[0])


def _is_title(text: str, cells: list[str], reading: Reading) -> bool:
    """Whether a line above the table is a title or a header, and not a damaged row."""
    dialect, (lead, width) = reading[:2]
    values = _numbers.numbers(cells, dialect.mark)
    words = [cell for cell, value in zip(cells, values, strict=True) if cell and value is None]
    count = len(values) - values.count(None)
    if all(map(_cells.is_missing, words)):  # only dashes: the units of columns that have none
        return len(words) > 1 and not count and set(words) == {"-"}
    if not _cells.has_digit(text) or _cells.is_date(words[0]):
        return count == 0
    if count == 0:  # "x1", or "1x,1y"; but "1.5x" or "4:1" alone is a value
        several = len(words) > 1 and all(re.search(r"[^\W\d]", word) for word in words)
        return several or not _cells.starts_as_number(text) or _cells.has_word(text)
    if count >= width and count > len(words):  # a row's worth of numbers
        return False
    if reading.support == 1 and len(words) <= lead:  # above one labelled row, this is another
        return False
    first = next(cell for cell in cells if cell)
    worded = _cells.has_word(first) and not _cells.is_missing(first)
    if dialect.spaced and (worded or len(words) > max(count, lead)):  # a sentence falls into cells
        return True
    named = first in words and not (_cells.starts_as_number(first) or _cells.is_missing(first))
    return named and len(cells) != lead + width and count < max(width, 2)


def _column_numbers(line: Line, below: Line, reading: Reading) -> tuple[str, int] | None:
    """The corner and the count of columns of a header such as ",0,1" or "node,1,2"."""
    dialect, (lead, width) = reading[:2]
    cells = dialect.split(line)
    if dialect.spaced and (_indent(line) > _indent(below) or '"' in line[1]):
        # Spaces cannot show an empty corner, and R leaves it out.
        cells = ["corner"] * (lead + width - len(cells)) + cells
    columns = dialect.columns(cells)
    if columns is None or columns not in ((lead, width), (lead + 1, width - 1)):
        return None
    if not columns.lead or _cells.starts_as_number(corner := cells[columns.lead - 1]):
        return None
    numbers = cells[columns.lead : lead + width]
    if numbers in ([str(first + k) for k in range(len(numbers))] for first in (0, 1)):
        return corner, len(numbers)
    return None


def _indent(line: Line) -> int:
    return len(line[1]) - len(line[1].lstrip())


def _clean_rows(table: Table, first: int, block: str) -> tuple[Array, Any] | None:
    """A block's rows through NumPy's reader, or None unless all are labels and plain numbers."""
    dialect, (lead, width) = table.reading[:2]
    delimiter, labels = None if dialect.spaced else dialect.delimiter, []
    if lead:
        rows = [line.split(delimiter, lead) for line in split_lines(block)]
        labels = [_QUOTED.sub(r"\1", cell.strip()) for row in rows for cell in row[:-1]]
        if len(labels) < lead * len(rows) or "#" in block or "%" in block:
            return None
        if any('"' in cell or not _is_label(cell, dialect.mark) for cell in labels):
            return None
        block = "".join(f"{row[-1]}\n" for row in rows)
    if dialect.mark == delimiter or (plain := _numbers.for_library(block, dialect.mark)) is None:
        return None
    lines = split_lines(plain)
    if delimiter and lines[0].endswith(delimiter):
        lines = [line.rstrip(delimiter) for line in lines]
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        if values.shape == (len(lines), width):
            table.marks.update(dialect.mark if dialect.mark in block else "")
            table.labelled |= any(labels)
            return values, np.arange(first, first + len(lines))
    return None


def _any_rows(table: Table, first: int, block: str) -> tuple[Array, Any]:
    """A block's rows one by one, without their labels, remarks and comments."""
    dialect, (lead, width) = table.reading[:2]
    rows, places = [], []
    for number, whole in enumerate(split_lines(block), first):
        line = number, _cells.content(whole)
        if not line[1]:
            table.comments += _cells.is_comment(whole)
            continue
        cells = dialect.split(line)
        labels, kept, remarks = cells[:lead], cells[lead : lead + width], cells[lead + width :]
        values = _numbers.numbers(kept, dialect.mark)
        if (
            len(values) < width
            or None in values
            or not all(_is_label(cell, dialect.mark) for cell in labels)
            or not all(_is_remark(cell, dialect.mark, table.heading) for cell in remarks)
        ):
            raise _fault(line, table.reading, table.heading)
        joined = "".join(kept)
        table.marks.update(mark for mark in _numbers.MARKS if mark in joined)
        table.labelled |= any(labels)
        table.remarks += any(remarks)
        rows.append(values)
        places.append(number)
    return np.array(rows, float).reshape(-1, width), places


def _is_label(cell: str, mark: str) -> bool:
    return _cells.is_label(cell) and _numbers.number(cell, mark) is None


def _is_remark(cell: str, mark: str, heading: Heading) -> bool:
    if _cells.is_missing(cell) or _numbers.number(cell, mark) is not None:  # NA, or NaN
        return not _cells.has_digit(cell) and any(map(_cells.names_remarks, heading.names))
    return _cells.is_remark(cell)


def _fault(line: Line, reading: Reading, heading: Heading) -> FileError:
    """Why this line is not a row."""
    dialect, (lead, width) = reading[:2]
    number, cells = line[0], dialect.split(line)
    values = _numbers.numbers(cells, dialect.mark)
    words = [cell for cell, value in zip(cells, values, strict=True) if value is None]
    if any(cell.strip("[]") != cell for cell in words):
        return FileError(
            f"line {number} has brackets, as a printed array does; save it with numpy.savetxt, "
            "which keeps every row and digit."
        )
    if len(cells) < lead + width and any(map(_cells.has_word, words)):
        return FileError(
            f"line {number}, {line[1].strip()!r:.60}, is not a row of {width} numbers; correct it, "
            "or start it with # if it is a note."
        )
    for column, (cell, value) in enumerate(zip(cells, values, strict=True), 1):
        place = f"line {number}, column {column}"
        if column <= lead:
            if not _is_label(cell, dialect.mark):
                return FileError(
                    f"{place} has {cell!r:.60}, where other rows have a label or nothing; write "
                    "every entry, zeros included."
                )
        elif value is None and not cell and column <= lead + width:
            return FileError(f"{place} is empty; write every entry, zeros included.")
        elif value is None and (column <= lead + width or not _is_remark(cell, ".", heading)):
            return FileError(
                f"{place}: {cell!r:.60} is not a real number; correct it, or put '# ' before it "
                "if it is a note."
            )
    other = f"line {heading.first_row} has {lead + width}"
    return FileError(
        f"line {number} has {len(cells)} cells, but {other}; write every entry of both triangles, "
        "zeros included, and remove totals, or start a line of notes with #."
    )
