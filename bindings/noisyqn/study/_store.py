"""A study on disk: a Zarr group that is valid at every moment."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr
import zarr

from noisyqn._support._rename import rename
from noisyqn.study import _chunks, _layout, _lock, _metadata, _record
from noisyqn.study._spec import Spec

_DRAFT = ".draft"
_CHUNK_BYTES = 2**19
_SMALL_BYTES = 2**27


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored study, finished or not. Its arrays are read as they are used."""
    folder = Path(path).expanduser()
    _metadata.read(folder)
    store: Any = _metadata.CorrectedStore(folder.absolute(), read_only=True)
    data = xr.open_dataset(store, engine="zarr", mask_and_scale=False, cache=False, zarr_format=2)
    for variable in data.variables.values():  # how it was stored would get in the way of export
        variable.encoding, variable.attrs = {}, {}
    return data


def load_for_analysis(folder: Path) -> xr.Dataset:
    """`load`, with the numbers in memory; `grad_norm` only if it is small."""
    data, arrays = load(folder), _metadata.plain_arrays(_metadata.read(folder))
    lazy = {"message"} if data.grad_norm.nbytes < _SMALL_BYTES else {"message", "grad_norm"}
    for name in reversed(arrays):  # `status` first, in case a run is adding results
        if name not in lazy:
            data[name] = data[name].dims, _chunks.read_whole(folder, name, arrays[name])
    return data


def record(folder: Path) -> _record.Record | None:
    """The record of the study in this folder, if there is one."""
    try:
        return _record.completed(_metadata.read(folder)[".zattrs"]["specification"])
    except FileNotFoundError:
        return None


class Store(_chunks.Writer):
    def dataset(self) -> xr.Dataset:
        return load(self.folder)


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], spec: Spec) -> Iterator[Store]:
    """The store for this study, new or resumed, with every other writer kept out."""
    folder = Path(path).expanduser()
    if (folder / _metadata.FILE).exists():
        _chunk_shapes(folder, _metadata.read(folder))  # someone else's Zarr group gets no lock file
    elif folder.exists() and not _is_unused(folder):
        raise FileExistsError(f"{str(folder)!r} exists and is not a study; choose another out.")
    folder.mkdir(parents=True, exist_ok=True)
    with _lock.locked(folder) as require_lock:
        if not (folder / _metadata.FILE).exists():
            _create(folder, spec)
        metadata = _metadata.read(folder)
        store = Store(folder, _chunk_shapes(folder, metadata), require_lock)

        def progress(method: int) -> tuple[int, int]:
            cells = [cell for cell in spec.cells() if cell[1] == method]
            left = sum(len(rows) for c in cells for rows in _layout.pending(store, c, spec))
            return len(cells) * len(spec.seeds) - left, left

        attributes = metadata[".zattrs"]
        current = _record.continued(folder, attributes["specification"], spec, progress)
        changes = {".zattrs": attributes | {"specification": current}}
        _metadata.update(folder, metadata, _metadata.in_c_order(metadata) | changes)
        yield store


def _is_unused(folder: Path) -> bool:
    """Whether it is empty, or holds only the start of a store that was cut off."""
    if not folder.is_dir():
        return False
    names = {entry.name for entry in folder.iterdir()}
    return _DRAFT in names or names <= set(_lock.NAMES)


def _chunk_shapes(folder: Path, metadata: dict[str, Any]) -> dict[str, list[int]]:
    arrays = _metadata.plain_arrays(metadata)
    if arrays.keys() != _layout.variables(metadata[".zattrs"]["specification"]["kind"]).keys():
        raise FileExistsError(
            f"{str(folder)!r} is an exported copy of a study, which study.load reads but no run "
            "can add to; resume the original, or choose another out."
        )
    return {name: array["chunks"][3:] for name, array in arrays.items()}


def _create(folder: Path, spec: Spec) -> None:
    """Build the empty store in a draft folder, then move it up, its metadata last."""
    draft = folder / _DRAFT
    draft.mkdir(exist_ok=True)
    plain = {name: {"_FillValue": None} for name in ("seed", "step", "n", "samples")}
    seeds = min(len(spec.seeds), max(1, _CHUNK_BYTES // (8 * (spec.maxiter + 1))), 1024)
    with zarr.config.set({"array.order": "C"}):  # whatever the user has set
        frame = _layout.frame(spec)
        frame.to_zarr(draft, mode="w", zarr_format=2, consolidated=False, encoding=plain)
        group = zarr.open_group(draft, zarr_format=2)
        for name, (dtype, fill) in _layout.variables(spec.kind).items():
            shape = _layout.shape(spec, name)
            group.create_array(
                name,
                shape=shape,
                chunks=(1, 1, 1, seeds, *shape[4:]),
                dtype=str if dtype is object else dtype,
                fill_value=fill,
                compressors=None,
                order="C",
                chunk_key_encoding={"name": "v2", "separator": "."},
                attributes={"_ARRAY_DIMENSIONS": list(_layout.dims(name))},
            )
        zarr.consolidate_metadata(draft, zarr_format=2)
    for entry in sorted(draft.iterdir(), key=lambda entry: entry.name == _metadata.FILE):
        shutil.rmtree(folder / entry.name, ignore_errors=True)  # from an attempt that was cut off
        rename(entry, folder / entry.name)
    draft.rmdir()
