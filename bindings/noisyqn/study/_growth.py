"""The frame of a store, which is all but its results: making it, and replacing it by a larger one.

A study grows at the end of each dimension. Its chunks stay as they are, unless they change shape.
"""

import os
import shutil
from pathlib import Path
from typing import Any

import zarr

from noisyqn._support._rename import rename
from noisyqn.study import _chunks, _layout, _metadata
from noisyqn.study._spec import Spec

DRAFT = ".draft"


def create(folder: Path, spec: Spec, chunk: int) -> None:
    """Build the empty store in a draft folder, then move it up, its metadata last."""
    draft = _drafted(folder, spec, chunk, {})
    for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == _metadata.FILE):
        shutil.rmtree(folder / entry.name, ignore_errors=True)  # from an attempt that was cut off
        rename(entry, folder / entry.name)
    draft.rmdir()


def grow(folder: Path, spec: Spec, chunk: int, attributes: dict[str, Any]) -> None:
    """Give a store the frame of `spec`. One rename decides: readers see the new one after it."""
    draft = _drafted(folder, spec, chunk, attributes)
    old, new = (_metadata.plain_arrays(_metadata.read(place)) for place in (folder, draft))
    for name in old.keys() & new.keys():
        if (shapes := [arrays[name]["chunks"][3:] for arrays in (old, new)])[0] != shapes[1]:
            _regroup(folder, name, *shapes)
    for file in _files(draft):  # unlike a run, the frame cannot be made again after a power failure
        with file.open("r+b") as handle:
            os.fsync(handle.fileno())
    rename(draft, folder / _chunks.GROWN)
    settle(folder)


def _regroup(folder: Path, name: str, old: list[int], new: list[int]) -> None:
    """Draft a variable's chunks in their new shape, and an empty file for each one to remove."""
    keys = set()
    for file in list((folder / name).glob("[0-9]*")):
        *cell, chunk = map(int, file.name.split(".")[:4])
        (folder / DRAFT / name / file.name).touch()
        ends = chunk * old[0], (chunk + 1) * old[0] - 1
        keys |= {_chunks.key_of(name, cell, row // new[0]) for row in ends}
    for key in keys:
        (folder / DRAFT / key).write_bytes(_chunks.regrouped(folder, key, old, new) or b"")


def settle(folder: Path) -> None:
    """Finish a growth that was decided, and drop one that was not."""
    shutil.rmtree(folder / DRAFT, ignore_errors=True)
    if (grown := folder / _chunks.GROWN).is_dir():
        for file in _files(grown):
            target = folder / file.relative_to(grown)
            target.parent.mkdir(exist_ok=True)
            if file.stat().st_size:
                rename(file, target)
            else:
                target.unlink(missing_ok=True)
        shutil.rmtree(grown)


def _files(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*") if path.is_file())
    return sorted(files, key=lambda file: file.name == _metadata.FILE)


def _drafted(folder: Path, spec: Spec, chunk: int, attributes: dict[str, Any]) -> Path:
    draft = folder / DRAFT
    draft.mkdir(exist_ok=True)
    frame = _layout.frame(spec).assign_attrs(attributes)
    encoding: dict[Any, dict[str, Any]] = {
        name: {"chunks": array.shape} | ({"_FillValue": None} if array.dtype.kind in "iu" else {})
        for name, array in frame.variables.items()
    }
    with zarr.config.set({"array.order": "C"}):  # whatever the user has set
        frame.to_zarr(draft, mode="w", zarr_format=2, consolidated=False, encoding=encoding)
        group = zarr.open_group(draft, zarr_format=2)
        for name in _layout.variables(spec):
            shape, (dtype, fill) = _layout.shape(spec, name), _layout.form(name)
            group.create_array(
                name,
                shape=shape,
                chunks=(1, 1, 1, chunk, *shape[4:]),
                dtype=str if dtype is object else dtype,
                fill_value=fill,
                compressors=None,
                order="C",
                chunk_key_encoding={"name": "v2", "separator": "."},
                attributes={"_ARRAY_DIMENSIONS": list(_layout.dims(name))},
            )
        zarr.consolidate_metadata(draft, zarr_format=2)
    return draft
