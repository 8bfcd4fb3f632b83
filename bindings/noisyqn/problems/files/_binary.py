"""NumPy and MATLAB files, as named arrays. Nothing is ever unpickled."""

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import scipy.sparse

from noisyqn._support._memory import TooLargeError, require_memory
from noisyqn.problems.files._text import FileError


def read(data: bytes, suffixes: list[str]) -> dict[str, Any] | None:
    """The file's arrays by name, or None if it is none of these formats."""
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        with _damage(".npy"):
            return {"": _npy(io.BytesIO(data))}
    if data.startswith(b"PK"):
        with _damage(".npz"):
            return _npz(data)
    # MATLAB's version 4 has no signature, and its -ascii files share the ending.
    if (data.startswith(b"MATLAB") and b"\0" in data) or (
        ".mat" in suffixes and b"\0\0" in data[:4]
    ):
        with _damage("MATLAB"):
            return _mat(data)
    return None


@contextlib.contextmanager
def _damage(kind: str) -> Iterator[None]:
    """These readers raise nearly any exception for a damaged file."""
    try:
        yield
    except (FileError, TooLargeError):
        raise
    except Exception as error:
        raise FileError(f"it is not a sound {kind} file ({error}); save it again.") from None


def _require_room(shape: tuple[int, ...], itemsize: int) -> None:
    count = math.prod(shape)
    what = f"The array of shape {shape} ({count} entries) that the file declares"
    require_memory(count * itemsize, what, "save a sparse matrix")


def _npy(file: IO[bytes]) -> Any:
    formats = np.lib.format
    old = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        file
    )
    if dtype.hasobject:
        raise FileError(
            "it holds pickled objects, which are never loaded; save plain arrays, or a sparse "
            "matrix with scipy.sparse.save_npz."
        )
    _require_room(shape, dtype.itemsize)
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)


def _npz(data: bytes) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            if not member.endswith(".npy"):
                raise FileError("it is a workbook or an archive, not .npz; save the table as CSV.")
            with archive.open(member) as file:
                arrays[member.removesuffix(".npy")] = _npy(file)
    if {"format", "shape", "data"} <= arrays.keys():
        return {"": scipy.sparse.load_npz(io.BytesIO(data))}
    return arrays


def _mat(data: bytes) -> dict[str, Any]:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise FileError("it is in MATLAB's HDF5 format; save it with save(..., '-v7').")
    for _, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
        if kind != "sparse":
            _require_room(shape, 8)
    arrays: dict[str, Any] = {}
    for name, value in scipy.io.loadmat(io.BytesIO(data)).items():
        fields = getattr(getattr(value, "dtype", None), "names", None)
        if fields and value.size == 1:  # a struct, such as SuiteSparse's Problem
            arrays |= {f"{name}.{field}": value[field].item() for field in fields}
        else:
            arrays[name] = value
    return arrays
