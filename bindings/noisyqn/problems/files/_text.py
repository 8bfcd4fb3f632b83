"""Bytes to text, and text to numbers, as people really save them."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from noisyqn._support import _names
from noisyqn._support._memory import require_memory

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\ufeff\u200b\x1a", "")  # marks of joined files, zero-width space, DOS's end
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | {"\u2212": "-"}
)
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’]\d{{3}})+(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_COPIES = 8  # of a file's size, at the most, while it is decoded and parsed
_BLOCK = 2**26


class FileError(ValueError):
    """A file cannot be read. `load` puts the file's name in front of the message."""


def read_bytes(path: Path) -> bytes:
    """The file's content, decompressed if it is gzip."""
    if not path.exists():
        nearby = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        raise FileNotFoundError(f"There is no file {str(path)!r}.{_names.hint(path.name, nearby)}")
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder; name a file in it.")
    require_memory(_COPIES * path.stat().st_size, f"Reading {path}", "use a smaller problem")
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            return file.read()
        blocks: list[bytes] = []
        try:
            with gzip.open(file) as unpacked:
                while block := unpacked.read(_BLOCK):
                    blocks.append(block)
                    size = _COPIES * sum(map(len, blocks))
                    require_memory(size, f"Unpacking {path}", "use a smaller problem")
        except (EOFError, OSError, zlib.error) as error:
            raise FileError(f"the gzip data is damaged ({error}); copy the file again.") from None
        return b"".join(blocks)


def decode(data: bytes) -> str:
    """Text with plain newlines and spaces.

    Numbers are the same in every legacy code page, so Windows-1252 stands for them all.
    """
    encoding = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise FileError(
                f"it is not valid {encoding} ({error.reason}); save it again."
            ) from None
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise FileError("it is neither text nor a known binary format; save it as CSV or .npy.")
    return text.replace("\r\n", "\n").replace("\r", "\n").translate(_LOOKALIKES)


def plain_exponents(text: str) -> str:
    """Fortran's 1.0D+00 as 1.0e+00."""
    return _FORTRAN_EXPONENT.sub("e", text) if "d" in text or "D" in text else text


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value with this decimal mark, or None if it is not a number that way."""
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d+\-{decimal}]", "", cell)
    if decimal == ",":
        cell = cell.translate({ord(","): ".", ord("."): ","})
    cell = plain_exponents(cell)
    return float(cell) if _NUMBER.fullmatch(cell) else None
