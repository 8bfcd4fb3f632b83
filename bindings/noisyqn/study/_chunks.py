"""The chunks of results in a store.

Zarr lays out the arrays. Their chunks are uncompressed, so results are written as plain files, each
by one atomic rename, which costs far less than a write through the library. A run exists once its
`status` does, and that is written last.
"""

import contextlib
import errno
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import VLenUTF8

from noisyqn._support._rename import rename
from noisyqn.study import _layout
from noisyqn.study._layout import NOT_RUN
from noisyqn.study._spec import Cell
from noisyqn.study._task import Outcome
from qncore.status import Status

GROWN = ".grown"  # while a study grows, the files in this folder stand for those outside it

_REMEDIES = {
    errno.ENOSPC: "make room",
    errno.EDQUOT: "make room",
    errno.EACCES: "close any program that has its files open, check its permissions",
}
# Version 0.1.0 stored these faults of a machine as failed runs.
_NOT_RESULTS = ("ImportError(", "ModuleNotFoundError(")


def write_file(target: Path, content: bytes) -> None:
    partial = target.with_name(".partial")
    partial.write_bytes(content)
    rename(partial, target)


def key_of(name: str, cell: Sequence[int], chunk: int) -> str:
    index = (*cell, chunk, 0)[: len(_layout.dims(name))]
    return f"{name}/{'.'.join(map(str, index))}"


def content(folder: Path, key: str) -> bytes | None:
    """That of a file, also while the study grows. An empty file in `GROWN` stands for none."""
    for place in folder / GROWN, folder:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            found = (place / key).read_bytes()
            return found if found or place is folder else None
    return None


def encoded(values: Any) -> bytes:
    return bytes(VLenUTF8().encode(values)) if values.dtype == object else values.tobytes()


def _decoded(name: str, stored: bytes, shape: Sequence[int]) -> Any:
    dtype, _ = _layout.form(name)
    values = VLenUTF8().decode(stored) if dtype is object else np.frombuffer(stored, dtype).copy()
    return values.reshape(shape)


def regrouped(folder: Path, key: str, stored: Sequence[int], wanted: Sequence[int]) -> bytes | None:
    """The chunk that would have this key if chunks had the `wanted` shape. None if it is empty."""
    name, _, index = key.partition("/")
    *cell, chunk = map(int, index.split(".")[:4])
    (dtype, fill), rows = _layout.form(name), np.arange(wanted[0]) + chunk * wanted[0]
    values, found = np.full(wanted, fill, dtype), False
    common = [slice(min(sizes)) for sizes in zip(stored[1:], wanted[1:], strict=True)]
    for source in np.unique(rows // stored[0]).tolist():
        if (part := content(folder, key_of(name, cell, source))) is not None:
            here, found = rows // stored[0] == source, True
            values[here, *common] = _decoded(name, part, stored)[rows[here] % stored[0], *common]
    return encoded(values) if found else None


def read_whole(folder: Path, name: str, array: dict[str, Any]) -> Any:
    """A variable of numbers, given its Zarr metadata. Through Zarr, each chunk costs far more."""
    (dtype, fill), (seeds, *rest) = _layout.form(name), array["chunks"][3:]
    values = np.full(array["shape"], fill, dtype)
    for *cell, chunk in np.ndindex(*values.shape[:3], math.ceil(values.shape[3] / seeds)):
        part = values[tuple(cell)][chunk * seeds : (chunk + 1) * seeds]
        try:
            if (stored := content(folder, key := key_of(name, cell, chunk))) is not None:
                part[:] = _decoded(name, stored, (seeds, *rest))[: len(part)]
        except ValueError:
            raise ValueError(
                f"{folder / key} is cut short; run the study again to mend it."
            ) from None
    return values


class Writer:
    """The chunks of a locked store. `shapes` has one chunk's shape for each variable.

    A finished run may lack the variables in `optional`, which were added to the store after it, and
    those that only other methods fill.
    """

    def __init__(
        self,
        folder: Path,
        shapes: dict[str, list[int]],
        optional: Sequence[str],
        require_lock: Callable[[], None],
    ) -> None:
        self._optional = optional
        self.folder, self._shapes, self._require_lock = folder, shapes, require_lock
        self._numbers = [name for name in shapes if name != "message"]
        self.chunk = shapes["status"][0]  # seeds

    def _file(self, name: str, cell: Cell, chunk: int) -> Path:
        return self.folder / key_of(name, cell, chunk)

    def _read(self, name: str, cell: Cell, chunk: int) -> Any:
        (dtype, fill), shape = _layout.form(name), self._shapes[name]
        try:
            return _decoded(name, self._file(name, cell, chunk).read_bytes(), shape)
        except (FileNotFoundError, ValueError):  # absent, or not whole
            return np.full(shape, fill, dtype)

    def pending(self, cell: Cell, chunk: int) -> Any:
        """The rows of this chunk that have no result. The last chunk may reach past the seeds."""
        return chunk * self.chunk + np.flatnonzero(self._status(cell, chunk) == NOT_RUN)

    def drop_damaged(self) -> None:
        """Count the runs of a chunk that is not whole as not done, and remove its files."""
        files = (file for name in self._shapes for file in (self.folder / name).glob("[0-9]*"))
        for i, j, k, chunk in {tuple(map(int, file.name.split(".")[:4])) for file in files}:
            if (self._status((i, j, k), chunk) == NOT_RUN).all():
                for name in self._shapes:
                    self._file(name, (i, j, k), chunk).unlink(missing_ok=True)

    def _status(self, cell: Cell, chunk: int) -> Any:
        if not all(self._is_whole(name, cell, chunk) for name in reversed(self._numbers)):
            self._file("status", cell, chunk).unlink(missing_ok=True)
        status = self._read("status", cell, chunk)
        if (status == Status.ERROR).any():
            messages = self._read("message", cell, chunk)
            status[[text.startswith(_NOT_RESULTS) for text in messages]] = NOT_RUN
        return status

    def _is_whole(self, name: str, cell: Cell, chunk: int) -> bool:
        """A power failure can leave a renamed file without its content."""
        try:
            return self._file(name, cell, chunk).stat().st_size == 8 * math.prod(self._shapes[name])
        except FileNotFoundError:
            return name in self._optional or _layout.is_optional(name)

    def write(self, cell: Cell, rows: Any, outcome: Outcome) -> None:
        """Record runs that lie in one chunk."""
        self._require_lock()
        chunk, places = int(rows[0]) // self.chunk, rows % self.chunk
        try:
            if self._file("message", cell, chunk).exists() or outcome.messages:
                texts = self._read("message", cell, chunk)
                texts[places] = [outcome.messages.get(i, "") for i in range(len(rows))]
                write_file(self._file("message", cell, chunk), encoded(texts))
            for name in filter(outcome.arrays.__contains__, self._numbers):
                values = self._read(name, cell, chunk)
                _layout.put(values, places, outcome.arrays[name])
                write_file(self._file(name, cell, chunk), values.tobytes())
        except OSError as error:
            remedy = _REMEDIES.get(error.errno or 0, "check the file system")
            raise OSError(
                error.errno,
                f"Cannot write to {str(self.folder)!r}: {error.strerror}. Finished runs are safe; "
                f"{remedy}, and run the same study again to resume",
            ) from error
