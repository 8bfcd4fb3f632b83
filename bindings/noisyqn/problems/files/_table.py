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

_QUOTED = re.compile('^"(.*)"$')
# For each number: the table, the array that is cut from it, and the copy that the kernels use.
_BYTES_PER_NUMBER, _BYTES_PER_ROW = 24, 8


@dataclass
class Table:
    reading: Reading
    titles: list[Line] = field(default_factory=list)  # the lines above the first row
    names: list[str] = field(default_factory=list)  # the last title's cells, from the numbers on
    fault: FileError | None = None  # what is wrong with the last title, if it may be a row
    unproven: bool = False  # whether that title is all numbers, and so a row until shown otherwise
    scale: float = 1.0
    values: Array = field(init=False)
    lines: Any = field(init=False)  # the line of each row
    marks: set[str] = field(default_factory=set)  # the points and commas inside its numbers
    words: dict[str, int] = field(default_factory=dict)  # after the numbers, and where first
    labelled: bool = False
    labels: list[str] = field(default_factory=list)  # of the rows, if they may head the columns too
    remarks: int = 0  # how many rows have any
    comments: int = 0  # how many lines are


def read(text: Text, opening: Opening, reading: Reading) -> Table:
    table, width = _headed(opening, reading), reading.columns.width
    lines, characters = text.extent
    rows = min(lines - reading.first_row + 1, characters // width)
    require_memory(
        rows * (_BYTES_PER_NUMBER * width + _BYTES_PER_ROW),
        f"A table of {rows} × {width} numbers",
        "save a sparse matrix in Matrix Market format",
    )
    table.values, table.lines, count = np.empty((rows, width)), np.empty(rows, np.int64), 0
    table.comments = sum(number < reading.first_row for number, _ in opening.comments)
    for first, block in text.blocks(reading.first_row):
        values, places = _clean_rows(table, first, block) or _any_rows(table, opening, first, block)
        start, count = count, count + len(values)
        table.values[start:count], table.lines[start:count] = values, places
    table.values, table.lines = table.values[:count], table.lines[:count]
    if table.fault and header_shuffles_index(table):
        table.fault = None
    elif table.fault and table.unproven:
        raise table.fault
    if table.scale != 1:
        table.values *= table.scale
    return table


def header_shuffles_index(table: Table) -> bool:
    """Whether the header has the numbers of the first column, in another order.

    The first row of a symmetric matrix would have them in the same order.
    """
    if table.labelled or not len(table.values) == len(table.names) - 1 == table.values.shape[1] - 1:
        return False
    header = _numbers.numbers(table.names[1:], table.reading.dialect.mark)
    index = table.values[:, 0].tolist()
    return header != index and set(header) == set(index) and len(set(index)) == len(index)


def _headed(opening: Opening, reading: Reading) -> Table:
    """The table without its rows. Any line above them is a title, unless it is all numbers."""
    dialect, (lead, width), table = reading.dialect, reading.columns, Table(reading)
    for line, below in itertools.pairwise(opening.lines):
        if line[0] >= reading.first_row:
            break
        if (scale := _cells.MATLAB_SCALE.fullmatch(line[1])) and table.scale == 1:
            table.scale = float(scale[1])
            continue
        cells = dialect.split(line[1])
        numeric = dialect.numeric(cells)
        # Spaces cannot show an empty corner, and R leaves it out.
        indent, indent_below = (len(text) - len(text.lstrip()) for _, text in (line, below))
        if dialect.spaced and (indent > indent_below or '"' in line[1]):
            if all(numeric):
                cells, numeric = [""] * (lead + width - len(cells)) + cells, [False, *numeric]
            elif len(cells) == width - 1 > 1 and not (lead or any(numeric)):
                cells, numeric = ["index", *cells], [False, *numeric]
        full = len(cells) == lead + width > 1
        if _cells.is_scale(line[1]) and (not full or (cells[0] and any(numeric))):
            raise FileError(
                f"line {line[0]}, {line[1].strip()!r:.60}, looks like a scale factor; multiply the "
                "values by it and remove the line, or start it with # if it is only a title."
            )
        table.fault = _fault(line, table) if _may_be_a_row(line[1], cells, table) else None
        if table.fault and sum(numeric) == len(cells) - cells.count(""):
            # With only its corner empty, the index may yet show that it is a header.
            if below[0] < reading.first_row or cells[0] or not all(numeric[1:]):
                raise table.fault
            table.unproven = True
        table.titles.append(line)
        # A header leaves out the column of labels if it is one cell short, as R's does.
        names = cells if len(cells) == width else cells[lead:]
        if len(names) != len(table.names) or not _cells.starts_with_index(table.names):
            table.names = names  # but a row of units does not replace the names above it
    # `numpy.savetxt` writes its header as a comment.
    names = dialect.split(opening.above(reading.first_row)[1])[lead:]
    table.names = names if _cells.starts_with_index(names) else table.names
    return table


def _may_be_a_row(text: str, cells: list[str], table: Table) -> bool:
    """Whether a line above the table could be its first row, with a damaged cell."""
    dialect, (lead, width) = table.reading[:2]
    numeric = dialect.numeric(cells)
    words = {cell for cell, is_number in zip(cells, numeric, strict=True) if not is_number}
    if len(cells) == lead + width > 1 and not numeric[0] and len(set(cells[1:])) == len(cells) - 1:
        # Different labels, beside a corner that is no misspelt value, are a header.
        corner, labels = cells[0], _numbers.numbers(cells[1:], dialect.mark)
        if all(numeric[1:]) and (lead or _numbers.counts(np.sort(np.array(labels)))):
            in_order = _numbers.counts(labels) and not _cells.starts_as_number(corner)
            return not (in_order or (lead and not corner))
        headed = len(table.names) == width and table.names[0]  # then this is its first row
        if not (any(numeric) and (headed or _cells.has_digit(corner) or _cells.is_missing(corner))):
            return False
    if lead and len(cells) == 1 and not any(numeric):  # pandas prints the index's name so
        return False
    if all(not word or _cells.is_missing(word) for word in words):  # dashes stand for no unit
        return any(numeric) or (len(words) == 1 and words != {"-"})
    nearly = sum(numeric[lead : lead + width]) >= max(width - 1, 1)
    if nearly and (numeric[0] or (not lead and len(cells) == width > 2)):
        return True
    worded = _cells.has_word(text) or _cells.is_date(text) or (len(words) > 1 and not any(numeric))
    return bool(_cells.starts_as_number(text) and not worded)


def _clean_rows(table: Table, first: int, block: str) -> tuple[Array, Any] | None:
    """A block's rows through NumPy's reader, or None unless all are labels and plain numbers."""
    dialect, (lead, width) = table.reading[:2]
    delimiter, labels = None if dialect.spaced else dialect.delimiter, []
    if lead:
        rows = [line.split(delimiter, lead) for line in split_lines(block)]
        labels = [_QUOTED.sub(r"\1", cell.strip()) for row in rows for cell in row[:-1]]
        plain_labels = len(labels) == lead * len(rows) and '"' not in "".join(labels)
        if "#" in block or "%" in block or not (plain_labels and table.reading.has_labels(labels)):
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
            _note_labels(table, labels)
            return values, np.arange(first, first + len(lines))
    return None


def _any_rows(table: Table, opening: Opening, first: int, block: str) -> tuple[Array, Any]:
    """A block's rows one by one, without their labels, remarks and comments."""
    dialect, (lead, width) = table.reading[:2]
    rows, places = [], []
    for number, whole in enumerate(split_lines(block), first):
        if not (line := opening.content(whole)):
            table.comments += bool(_cells.is_comment(whole))
            continue
        cells = dialect.split(line)
        labels, kept, remarks = cells[:lead], cells[lead : lead + width], cells[lead + width :]
        values = _numbers.numbers(kept, dialect.mark)
        sound = table.reading.has_labels(labels) and all(_is_remark(c, table) for c in remarks)
        if len(values) < width or None in values or not sound:
            raise _fault((number, line), table)
        if remarks and dialect.spaced:  # a space may also stand inside a value
            table.words.setdefault(remarks[0], number)
        joined = "".join(kept)
        table.marks.update(mark for mark in _numbers.MARKS if mark in joined)
        _note_labels(table, labels)
        table.remarks += any(remarks)
        rows.append(values)
        places.append(number)
    return np.array(rows, float).reshape(-1, width), places


def _note_labels(table: Table, labels: list[str]) -> None:
    """Keep no more of them than a square matrix and its header have."""
    table.labelled |= any(labels)
    lead, width = table.reading.columns
    if lead == 1 and len(table.labels) <= width:
        table.labels += labels[: width + 1]


def _is_remark(cell: str, table: Table) -> bool:
    missing = _cells.is_missing(cell)
    return any(map(_cells.names_remarks, table.names)) if missing else _cells.is_remark(cell)


def _fault(line: Line, table: Table) -> FileError:
    """Why this line is not a row."""
    dialect, (lead, width) = (reading := table.reading)[:2]
    number, cells = line[0], dialect.split(line[1])
    numeric = dialect.numeric(cells)
    words = [cell for cell, is_number in zip(cells, numeric, strict=True) if not is_number]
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
    for column, (cell, is_number) in enumerate(zip(cells, numeric, strict=True), 1):
        place, is_entry = f"line {number}, column {column}", lead < column <= lead + width
        if column <= lead and not reading.has_labels([cell]):
            return FileError(
                f"{place} has {cell!r:.60}, where other rows have a label or nothing; write every "
                "entry, zeros included."
            )
        if is_entry and not cell:
            return FileError(f"{place} is empty; write every entry, zeros included.")
        if not is_number and (is_entry or (column > lead and not _is_remark(cell, table))):
            return FileError(
                f"{place}: {cell!r:.60} is not a real number; correct it, or put '# ' before it "
                "if it is a note."
            )
    other = f"line {reading.first_row} has {lead + width}"
    return FileError(
        f"line {number} has {len(cells)} cells, but {other}; write every entry of both triangles, "
        "zeros included, and remove totals, or start a line of notes with #."
    )
