"""Bytes to lines of text, whatever their encoding and line ending, a block at a time."""

import codecs
import contextlib
import functools
import io
import re
from collections.abc import Iterator
from typing import IO

import numpy as np

from noisyqn._support._memory import require_memory
from noisyqn.problems.files._source import FileError, Source

NO_BREAK_SPACE = "\u00a0"

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = (
    dict.fromkeys("\ufeff\u200b", "")  # marks of joined files, and the zero-width space
    | dict.fromkeys("\u2009\u202f", NO_BREAK_SPACE)
    | dict.fromkeys("\u2212\u2013", "-")
    # Bytes that are not UTF-8. Numbers are alike in all legacy code pages, so one stands for all.
    | {chr(0xDC00 + b): bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
    | {"\udc96": "-"}
)
_LOOKALIKE = re.compile(f"[{''.join(_LOOKALIKES)}]")
_BLOCK = 2**20  # characters
# A one-digit cell and its delimiter become a string, a float, and a place in two lists.
_BYTES_PER_CHARACTER = 48


class Text:
    """A text file. Only one block of it is in memory at a time."""

    def __init__(self, source: Source) -> None:
        self._source = source
        head = source.head()
        self._encoding = next((name for mark, name in _BOMS if head.startswith(mark)), "utf-8")
        if self._encoding == "utf-8" and 0 in head[:2]:
            self._encoding = "utf-16-be" if head[0] == 0 else "utf-16-le"

    def blocks(self, start: int = 1, size: int = _BLOCK) -> Iterator[tuple[int, str]]:
        """Whole lines from line `start` on, each block with the number of its first line."""
        with self._open() as stream:
            for _ in range(start - 1):
                stream.readline()
            while block := stream.read(size):
                block = _plain(block + self._rest_of_line(stream))
                yield start, block
                start += _count_lines(block)

    def lines(self, start: int = 1) -> Iterator[tuple[int, str]]:
        for first, block in self.blocks(start, io.DEFAULT_BUFFER_SIZE):
            yield from enumerate(split_lines(block), first)

    def whole(self) -> str:
        return "".join(block for _, block in self.blocks())

    @functools.cached_property
    def extent(self) -> tuple[int, int]:
        """The number of lines and of characters."""
        lines = characters = 0
        for _, block in self.blocks():
            lines, characters = lines + _count_lines(block), characters + len(block)
            # No number takes more than 32 characters, so this stops only what cannot fit.
            require_memory(characters // 4, f"Reading {self._source.name}", "use a smaller problem")
        return lines, characters

    def _rest_of_line(self, stream: IO[str]) -> str:
        parts = [stream.readline(_BLOCK)]
        while parts[-1] and not parts[-1].endswith("\n"):
            size = _BYTES_PER_CHARACTER * sum(map(len, parts))
            require_memory(size, f"The longest line of {self._source.name}", "save it as .npy")
            parts.append(stream.readline(_BLOCK))
        return "".join(parts)

    @contextlib.contextmanager
    def _open(self) -> Iterator[IO[str]]:
        errors = "surrogateescape" if self._encoding == "utf-8" else "strict"
        try:
            with (
                self._source.open() as file,
                io.TextIOWrapper(file, self._encoding, errors) as text,
            ):
                yield text
        except UnicodeDecodeError as error:
            raise FileError(
                f"it is not valid {self._encoding} ({error.reason}); save it again."
            ) from None


def split_lines(block: str) -> list[str]:
    return block[:-1].split("\n")


def _plain(block: str) -> str:
    """The block with ordinary characters in place of their lookalikes, and a final newline."""
    if "\0" in block:
        raise FileError("it is neither text nor a known binary format; save it as CSV or .npy.")
    if not block.isascii():
        block = _LOOKALIKE.sub(lambda found: _LOOKALIKES[found[0]], block)
    if "\x1a" in block:  # DOS's end of file
        block = block.replace("\x1a", "")
    return block if block.endswith("\n") else block + "\n"


def _count_lines(block: str) -> int:
    """Several times faster than `str.count`."""
    return int(np.count_nonzero(np.frombuffer(block.encode(), np.uint8) == ord("\n")))
