"""The delimiter and the decimal mark of delimited text, and where its numbers stand in a row."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from noisyqn.problems.files import _cells, _numbers
from noisyqn.problems.files._source import FileError
from noisyqn.problems.files._text import NO_BREAK_SPACE, Text

Line = tuple[int, str]

# Between digits, a no-break space groups thousands, unless it is what the file has for spaces.
_DELIMITERS = {
    "\t": "tabs",
    ";": "semicolons",
    "|": "bars",
    ",": "commas",
    " ": "spaces",
    NO_BREAK_SPACE: "no-break spaces",
}
_OPENING_CHARACTERS, _OPENING_FURTHER_LINES = 10_000, 3


class Columns(NamedTuple):
    """A row has `lead` labels or empty cells, then `width` numbers, and then perhaps remarks."""

    lead: int
    width: int


class Dialect(NamedTuple):
    delimiter: str
    mark: str

    def __str__(self) -> str:
        return f"{_DELIMITERS[self.delimiter]} and {_numbers.MARKS[self.mark]}"

    @property
    def spaced(self) -> bool:
        return self.delimiter in (" ", NO_BREAK_SPACE)

    def split(self, line: Line) -> list[str]:
        """The cells, without the empty ones with which spreadsheets pad a short row."""
        number, text = line
        delimiter = " " if self.spaced else self.delimiter
        if self.delimiter == " " and not text.isascii():
            text = " ".join(re.findall(rf"\S+(?:(?<=\d){NO_BREAK_SPACE}\d{{3}}(?!\d)\S*)*", text))
        elif self.spaced:
            text = " ".join(text.split())
        try:
            rows = csv.reader([text], delimiter=delimiter, skipinitialspace=True)
            cells = list(map(str.strip, next(rows) if '"' in text else text.split(delimiter)))
        except csv.Error as error:
            raise FileError(f"line {number} cannot be split into cells ({error}).") from None
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def columns(self, cells: list[str]) -> Columns | None:
        """Where the numbers are, or None unless they form one run with no digit left over."""
        values = _numbers.numbers(cells, self.mark)
        if values and None not in values:
            return Columns(0, len(values))
        absent = [value is None for value in values]
        if all(absent):
            return None
        lead = absent.index(False)
        end = [*absent, True].index(True, lead)
        if all(map(_cells.is_label, cells[:lead])) and all(map(_cells.is_remark, cells[end:])):
            return Columns(lead, end - lead)
        return None


class Reading(NamedTuple):
    """A dialect, the columns that most rows have in it, and how many rows those are."""

    dialect: Dialect
    columns: Columns
    support: int
    first_row: int  # the first line that has these columns


class Opening(NamedTuple):
    """The first lines that have content, and the comments among them."""

    lines: list[Line]
    comments: list[Line]

    def above(self, row: int) -> tuple[str, str]:
        """The nearest line with content above this row, and any nearer comment without its #."""
        title = max((line for line in self.lines if line[0] < row), default=(0, ""))
        comment = max((line for line in self.comments if line[0] < row), default=(0, ""))
        return title[1], comment[1].lstrip("#% ") if comment > title else ""


def opening(text: Text) -> Opening:
    """Enough of the file to propose its readings. A reading must then hold for all the rest."""
    found, characters, further = Opening([], []), 0, 0
    for number, line in text.lines():
        if kept := _cells.content(line):
            found.lines.append((number, kept))
            characters += len(kept)
            further += characters > _OPENING_CHARACTERS and _cells.has_digit(kept)
            if further > _OPENING_FURTHER_LINES or len(found.lines) > _OPENING_CHARACTERS:
                break
        elif _cells.is_comment(line) and len(found.comments) < _OPENING_CHARACTERS:
            found.comments.append((number, line))
    if not any(_cells.has_digit(line) for _, line in found.lines):
        raise FileError("it holds no numbers.")
    return found


def readings(lines: list[Line]) -> list[Reading]:
    """One for each dialect that the characters allow, those that explain the most rows first."""
    found = [_reading(dialect, lines) for dialect in _dialects([line for _, line in lines])]
    # Tabs are spaces too. Where both explain the rows, tabs keep the empty cells in sight.
    by_tabs = max((r.support for r in found if r.dialect.delimiter == "\t"), default=-1)
    found = [r for r in found if not r.dialect.spaced or r.support > by_tabs]
    return sorted(found, key=lambda reading: -reading.support)


def unquoted(text: str) -> str:
    return re.sub(r'"[^"\n]*"', "_", text)


def _dialects(lines: list[str]) -> list[Dialect]:
    bare = unquoted("\n".join(lines))
    delimiters = [d for d in _DELIMITERS if d in bare or d == " "]
    if _is_tab_separated(lines):
        delimiters = [d for d in delimiters if d not in (" ", NO_BREAK_SPACE)]
    quoted = any('"' in line for line in lines)
    return [Dialect(d, mark) for d in delimiters for mark in _numbers.MARKS if mark != d or quoted]


def _is_tab_separated(lines: list[str]) -> bool:
    """Whether tabs mark the cells. Taken as spaces, they would close up the empty ones."""
    rows = {re.sub(r"[^\t]*[^\t ][^\t]*", "x", line) for line in lines if "\t" in line}
    if not rows:
        return False
    between = any("x\tx" in row for row in rows)
    grid = len({row.count("\t") for row in rows}) == 1 and (between or len(rows) > 1)
    aligned = any(re.search(r"\d(\s* |\t\s)\s*[-+.\d]", line) for line in lines)
    return (between and not aligned) or (grid and any("\t\t" in row for row in rows))


def _reading(dialect: Dialect, lines: list[Line]) -> Reading:
    votes: Counter[Columns] = Counter()
    header: Counter[Columns] = Counter()
    starts: dict[Columns, int] = {}
    for line in lines:
        cells = dialect.split(line)
        if columns := dialect.columns(cells):
            starts.setdefault(columns, line[0])
            if not votes and cells[columns.lead] in ("0", "1"):  # perhaps column numbers
                header[columns] = 1
            # "Case 2" may be a label and a value, or a title, so it has half a plain row's vote.
            votes[columns] += 1 if any(cells[: columns.lead]) else 2
    ranked = reversed(votes)  # a tie goes to the lower line
    best = max(ranked, key=lambda c: (votes[c] - header[c]) * c.width, default=Columns(0, 1))
    return Reading(dialect, best, votes[best], starts.get(best, lines[-1][0]))
