"""Tables for a LaTeX document that loads booktabs. Everything put into them is escaped."""

import math
import unicodedata
from collections.abc import Sequence
from typing import Any

from noisyqn._support import _names

# What a page of 6.5 by 9 inches holds in \footnotesize:
_LETTERS, _ROWS = 104, 48
_BETWEEN, _NUMBER = 3, 10  # the letters that the space between columns and a number count as
_SPECIAL = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",  # after \\, these two would be read as its options
    "*": "{*}",
    "†": r"\textsuperscript{\dag}",
    "‡": r"\textsuperscript{\ddag}",
    "∞": r"$\infty$",
    "−": "$-$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.title() if letter.isupper() else name.lower()}$"


_ESCAPES = str.maketrans(_SPECIAL | {letter: _greek(letter) for letter in _GREEK})


def text(value: object) -> str:
    return _names.printable(value).translate(_ESCAPES).replace("--", "-{}-").replace("--", "-{}-")


def least(row: Sequence[Any]) -> float | None:
    """The best number of a row, if it has several to choose from."""
    numbers = [value for value in row if isinstance(value, float) and not math.isnan(value)]
    return min(numbers) if len(numbers) > 1 and min(numbers) < math.inf else None


def _number(value: float) -> str:
    if isinstance(value, float) and 0 < abs(value) < math.inf and not 0.01 <= abs(value) < 999.5:
        digits, power = f"{value:.1e}".split("e")
        return rf"${digits}{{\times}}10^{{{int(power)}}}$"
    shown = f"{value:#.3g}".removesuffix(".") if isinstance(value, float) else str(value)
    return "--" if math.isnan(value) else "$" + shown.replace("inf", r"\infty") + "$"


def _cell(value: Any, is_best: bool) -> str:
    """A pair of numbers is an interval."""
    if isinstance(value, str):
        return text(value)
    if isinstance(value, tuple):
        return " to ".join(map(_number, value))
    return rf"{{\boldmath{_number(value)}}}" if is_best else _number(value)


def _letters(value: Any) -> int:
    if isinstance(value, tuple):
        return 2 * _NUMBER + 2
    return len(value) if isinstance(value, str) else _NUMBER


def _heading(name: str) -> str:
    """A remark in brackets goes below, to keep the column narrow."""
    first, bracket, rest = name.partition(" (")
    return rf"\shortstack[r]{{{text(first)}\\({text(rest)}}}" if bracket else text(name)


def table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], notes: Sequence[str], *, bold: bool
) -> str:
    """One `tabular`, or several if a page would not hold it. Each repeats the first column.

    With `bold`, the least number of each row is bold. The notes become comments.
    """
    cells = []
    for name, *values in rows:
        best = least(values) if bold else None
        cells.append([text(name), *(_cell(value, value == best) for value in values)])
    lines = [r"% It needs \usepackage{booktabs}.", *(f"% {_names.printable(n)}" for n in notes)]
    for columns in _side_by_side(header, rows):
        for part in _shared(cells, _ROWS):
            head = [text(header[0]), *(_heading(header[j]) for j in columns)]
            body = [[row[0], *(row[j] for j in columns)] for row in part]
            first, *others = (" & ".join(row) + r" \\" for row in (head, *body))
            lines += [rf"\begin{{tabular}}{{l{'r' * len(columns)}}}", r"\toprule", first]
            lines += [r"\midrule", *others, r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines)


def _side_by_side(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> list[Sequence[int]]:
    """The columns after the first, in groups that are narrow enough."""
    widths = [
        _BETWEEN
        + max(
            *(len(part) + 1 for part in name.split(" (", 1)),
            *map(_letters, values),
        )
        for name, *values in zip(header, *rows, strict=True)
    ]
    for most in range(len(header) - 1, 0, -1):
        groups = _shared(range(1, len(header)), most)
        if all(widths[0] + sum(widths[j] for j in group) <= _LETTERS for group in groups):
            break
    return groups


def _shared(items: Sequence[Any], most: int) -> list[Sequence[Any]]:
    """As few parts as can be, of about equal length."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [items[first : first + size] for first in range(0, len(items), size)]
