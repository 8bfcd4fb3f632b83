"""A study on disk: a Zarr group that is valid at every moment.

Zarr lays out the arrays. Their chunks are uncompressed, so results are written as plain files, each
by one atomic rename, which costs far less than a write through the library. A run exists once its
`status` does, and that is written last.
"""

import contextlib
import json
import math
import os
import shutil
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from noisyqn.study import _layout
from noisyqn.study._layout import FORMAT_VERSION, NOT_RUN, VARIABLES
from noisyqn.study._spec import Cell, Spec
from noisyqn.study._task import Outcome

_METADATA = ".zmetadata"  # the folder holds a study once this exists
_LOCK = ".lock"
_DRAFT = ".draft"
_NUMBERS = [name for name in VARIABLES if name != "message"]
_CHUNK_BYTES = 2**19
_SMALL_BYTES = 2**27

_OPEN_HERE: set[Path] = set()  # a file lock keeps out other processes only
_OPENING = threading.Lock()


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored study, finished or not. Its arrays are read as they are used."""
    folder = Path(path).expanduser()
    _attributes(folder)
    return xr.open_dataset(folder, engine="zarr", mask_and_scale=False, cache=False, zarr_format=2)


def load_for_analysis(folder: Path) -> xr.Dataset:
    """`load`, with everything that an analysis reads again and again in memory, if it is small."""
    data = load(folder)
    small = data.grad_norm.nbytes < _SMALL_BYTES
    return data.assign(data[["status", "grad_norm"] if small else ["status"]].load())


def _attributes(folder: Path) -> dict[str, Any]:
    try:
        attributes = json.loads((folder / _METADATA).read_bytes())["metadata"][".zattrs"]
        version = attributes["format_version"]
    except (FileNotFoundError, NotADirectoryError, KeyError):
        raise FileNotFoundError(
            f"{str(folder)!r} holds no study; name the folder that was given as out."
        ) from None
    except ValueError as error:
        raise ValueError(f"{folder / _METADATA} is damaged ({error}); restore it.") from None
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{str(folder)!r} has format version {version}, and this noisyqn reads up to "
            f"{FORMAT_VERSION}; upgrade noisyqn."
        )
    return attributes


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], spec: Spec) -> Iterator["Store"]:
    """The store for this study, new or resumed, with every other writer kept out."""
    folder = Path(path).expanduser()
    if folder.exists() and not any((folder / name).exists() for name in (_METADATA, _DRAFT)):
        if not folder.is_dir() or {entry.name for entry in folder.iterdir()} - {_LOCK}:
            raise FileExistsError(f"{str(folder)!r} exists and is not a study; choose another out.")
    elif (folder / _METADATA).exists():
        _attributes(folder)  # someone else's Zarr group gets no lock file
    folder.mkdir(parents=True, exist_ok=True)
    with _locked(folder):
        if not (folder / _METADATA).exists():
            _create(folder, spec)
        _require_same(folder, spec.record())
        yield Store(folder)


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """A lock that the system releases when its process dies, and that no child inherits."""
    key = folder.resolve()
    busy = BlockingIOError(
        f"Another run is writing to {str(folder)!r}; wait, or choose another out."
    )
    with _OPENING:
        if key in _OPEN_HERE:
            raise busy
        _OPEN_HERE.add(key)
    try:
        with (folder / _LOCK).open("ab") as file:
            try:
                if sys.platform == "win32":
                    import msvcrt

                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                else:
                    import fcntl

                    fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise busy from None
            yield
    finally:
        _OPEN_HERE.discard(key)


def _create(folder: Path, spec: Spec) -> None:
    """Build the empty store in a draft folder, then move it up, its metadata last."""
    import zarr

    draft = folder / _DRAFT
    draft.mkdir(exist_ok=True)
    frame = _layout.frame(spec)
    plain = {name: {"_FillValue": None} for name in ("seed", "step", "n", "samples")}
    frame.to_zarr(draft, mode="w", zarr_format=2, consolidated=False, encoding=plain)
    group = zarr.open_group(draft, zarr_format=2)
    seeds = min(len(spec.seeds), max(1, _CHUNK_BYTES // (8 * (spec.maxiter + 1))), 1024)
    for name, (dtype, fill) in VARIABLES.items():
        shape = _layout.shape(spec, name)
        group.create_array(
            name,
            shape=shape,
            chunks=(1, 1, 1, seeds, *shape[4:]),
            dtype=str if dtype is object else dtype,
            fill_value=fill,
            compressors=None,
            attributes={"_ARRAY_DIMENSIONS": list(_layout.dims(name))},
        )
    zarr.consolidate_metadata(draft, zarr_format=2)
    for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == _METADATA):
        shutil.rmtree(folder / entry.name, ignore_errors=True)  # from an attempt that was cut off
        entry.replace(folder / entry.name)
    draft.rmdir()


def _require_same(folder: Path, record: dict[str, Any]) -> None:
    stored = _attributes(folder)["specification"]
    for key, ours in record.items():
        if (theirs := stored.get(key)) == ours:
            continue
        if key in ("problems", "methods", "noises"):
            pairs = zip(theirs, ours, strict=False)
            changed = [name for (name, old), (other, new) in pairs if name == other and old != new]
            theirs, ours = ([name for name, _ in items] for items in (theirs, ours))
            if theirs == ours:
                theirs, ours = f"another {changed[0]!r}", "the one given"
        raise FileExistsError(
            f"{str(folder)!r} holds a different study, with {key} {theirs!s:.200} in place of "
            f"{ours!s:.200}; choose another out. Nothing was changed."
        )


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._chunks = json.loads((folder / "grad_norm" / ".zarray").read_bytes())["chunks"]
        self.chunk = int(self._chunks[3])  # seeds

    def _file(self, name: str, cell: Cell, chunk: int) -> Path:
        index = (*cell, chunk, 0)[: len(_layout.dims(name))]
        return self._folder / name / ".".join(map(str, index))

    def _read(self, name: str, cell: Cell, chunk: int) -> Any:
        (dtype, fill), shape = VARIABLES[name], self._shape(name)
        try:
            return np.fromfile(self._file(name, cell, chunk), dtype).reshape(shape)
        except (FileNotFoundError, ValueError):  # absent, or not whole
            return np.full(shape, fill, dtype)

    def pending(self, cell: Cell, chunk: int) -> Any:
        """The rows of this chunk that have no result. The last chunk may reach past the seeds."""
        waiting = self._read("status", cell, chunk) == NOT_RUN
        if not all(self._is_whole(name, cell, chunk) for name in _NUMBERS):
            self._file("status", cell, chunk).unlink(missing_ok=True)
            waiting[:] = True
        return chunk * self.chunk + np.flatnonzero(waiting)

    def _is_whole(self, name: str, cell: Cell, chunk: int) -> bool:
        """A power failure can leave a renamed file without its content."""
        file, shape = self._file(name, cell, chunk), self._shape(name)
        return file.exists() and file.stat().st_size == 8 * math.prod(shape)

    def _shape(self, name: str) -> list[int]:
        return self._chunks[3 : len(_layout.dims(name))]

    def write(self, cell: Cell, rows: Any, outcome: Outcome) -> None:
        """Record runs that lie in one chunk."""
        chunk = int(rows[0]) // self.chunk
        try:
            if outcome.messages:
                self._write_messages(cell, rows, outcome.messages)
            for name in _NUMBERS:
                values = self._read(name, cell, chunk)
                values[rows % self.chunk] = outcome.arrays[name]
                partial = self._folder / name / ".partial"
                partial.write_bytes(values.tobytes())
                partial.replace(self._file(name, cell, chunk))
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {str(self._folder)!r}: {error.strerror}. Finished runs are safe; "
                "make room, and run the same study again to resume",
            ) from error

    def _write_messages(self, cell: Cell, rows: Any, messages: dict[int, str]) -> None:
        """By a slice, because on older NumPy a write by index loses the strings."""
        import zarr

        array = zarr.open_array(self._folder / "message", mode="r+", zarr_format=2)
        span = (*cell, slice(int(rows[0]), int(rows[-1]) + 1))
        texts = np.asarray(array[span]).tolist()
        for i, message in messages.items():
            texts[rows[i] - rows[0]] = message
        array[span] = np.array(texts, np.dtypes.StringDType())

    def dataset(self) -> xr.Dataset:
        return load(self._folder)
