"""What a line or a cell of delimited text is, when it is not a number."""

import re

_COMMENT = re.compile(r"\s*(%|#(?!N/A|NV\b|[¡¿]?[A-Z][\w/]*[!?]|#+[,;\t]\s*[-\d#]))", re.I)
_TRAILING_COMMENT = re.compile(r"\s#(\s.*)?$")
_EMPTY = re.compile(r"[\s,;|\"]*|```\w*|[\s|:+]*[-=_]{3}[-=_\s|:+]*|\s*\"?sep=.\"?[\s,;]*", re.I)
_MISSING = re.compile(
    r"[-–—?.*]+|n/?a|n\.a\.?|<na>|null|none|missing|#N/A|#NV|#[¡¿]?[A-Z][\w/]*[!?]|##+", re.I
)
_DIGIT = re.compile(r"\d")
_STARTS_AS_NUMBER = re.compile(r"[\s\[({$€£+-]*\.?\d|\s*,\d")
_BARE_NUMBER = re.compile(r"(?:^|[,;|\t])\s*[+-]?[\d.][\d.\s]*(e[+-]?\d+)?\s*(?:$|[,;|\t])", re.I)
_OPENS_LIST = re.compile(r"\[+[+-]?[\d.][^\]]*")
_ENDS_IN_NUMBERS = re.compile(r"(\s+[+-]?[\d.]+){2}$")
_LOOSE_NUMBER = re.compile(r"(?<![^\W\d])(?<!\d)\d")
_EXPONENT = re.compile(r"[edx]\d+", re.I)
_WORD = re.compile(r"[^\W\d_]{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\1\d{4}")
_SCALE = re.compile(
    r"(?<![\w-])(scal(e|ed|ing)|factor|multipl\w+|times)\b\D{0,12}\d"
    r"|^\W*[x×*]\s*\d|\s[x×*]\s*1(\.0*)?(e|0\^|0\*\*)|^[\s\d.e+^-]+[x×*]\W*$",
    re.I,
)
_INDEX_NAME = re.compile(
    r"|unnamed: 0|index|idx|id|i|row|node|dof|(node|dof|row)[ _]?(id|no\.?|number)|n[or]\.?", re.I
)
_REMARK_NAME = re.compile(r"(note|remark|comment|unit|label|name|description)s?", re.I)


def is_comment(line: str) -> bool:
    """Whether the line starts with # or %. A spreadsheet's #N/A or #DIV/0! is a cell."""
    return bool(_COMMENT.match(line))


def content(line: str) -> str:
    """The line without its comment. Empty rows, rules and Excel's sep= line have no content."""
    if is_comment(line) or _EMPTY.fullmatch(line):
        return ""
    return _TRAILING_COMMENT.sub("", line) if "#" in line else line


def has_digit(text: str) -> bool:
    return bool(_DIGIT.search(text))


def has_word(text: str) -> bool:
    return bool(_WORD.search(text))


def is_date(text: str) -> bool:
    return bool(_DATE.match(text))


def is_missing(cell: str) -> bool:
    """Whether the cell stands for a value that is not there, as NA and #DIV/0! do."""
    return bool(_MISSING.fullmatch(cell))


def starts_as_number(cell: str) -> bool:
    return bool(_STARTS_AS_NUMBER.match(cell))


def is_label(cell: str) -> bool:
    """Whether the cell can name a row. "Node 1" can, but "x;4" is two cells wrongly split."""
    numbers = _BARE_NUMBER.search(cell) or _ENDS_IN_NUMBERS.search(cell)
    return not (numbers or is_missing(cell) or _OPENS_LIST.fullmatch(cell))


def is_remark(cell: str) -> bool:
    """Whether the cell holds no number. A digit in a name, as in "A1", is none; "E3" may be."""
    return not (_LOOSE_NUMBER.search(cell) or _EXPONENT.fullmatch(cell))


def is_scale(line: str) -> bool:
    """Whether the line gives a factor for the table below it."""
    return bool(_SCALE.search(line))


def names_an_index(heading: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(heading))


def names_remarks(heading: str) -> bool:
    return bool(_REMARK_NAME.fullmatch(heading))
