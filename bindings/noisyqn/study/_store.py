"""A study on disk: a Zarr group that is valid at every moment."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from noisyqn.study import _basins, _chunks, _growth, _layout, _lock, _metadata, _record
from noisyqn.study._spec import Spec

_CHUNK_BYTES = 2**19
_SMALL_BYTES = 2**27
_REGROUP = 4  # a study that grows gets new chunks if they hold this many times the seeds


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open a stored study, finished or not. Its results are read as they are used."""
    return _basins.from_one_minimum(_as_stored(Path(path).expanduser())[0])


def _as_stored(folder: Path) -> tuple[xr.Dataset, _metadata.Metadata]:
    metadata = _metadata.read(folder)
    store: Any = _metadata.CorrectedStore(folder.absolute(), read_only=True)
    store.opened = metadata
    data = xr.open_dataset(store, engine="zarr", mask_and_scale=False, cache=False, zarr_format=2)
    for variable in data.variables.values():  # how it was stored would get in the way of export
        variable.encoding, variable.attrs = {}, {}
        if "seed" not in variable.dims:  # its file is replaced if the study grows
            variable.load()
    return data, metadata


def load_for_analysis(folder: Path) -> xr.Dataset:
    """`load` without x, with the numbers in memory; those of each step only if they are small."""
    data, metadata = _as_stored(folder)
    data, arrays = data.drop_vars("x", errors="ignore"), _metadata.plain_arrays(metadata)
    small = data.grad_norm.nbytes < _SMALL_BYTES
    for name in reversed(arrays):  # `status` first, in case a run is adding results
        if name not in ("message", "x") and (small or "step" not in data[name].dims):
            data[name] = data[name].dims, _chunks.read_whole(folder, name, arrays[name])
    return _basins.from_one_minimum(data)


def record(folder: Path) -> _record.Record | None:
    """The record of the study in this folder, if there is one."""
    try:
        return _record.completed(_metadata.read(folder)[".zattrs"]["specification"])
    except FileNotFoundError:
        return None


class Store(_chunks.Writer):
    """`spec` is the study that was asked for, in the order of the store."""

    def __init__(self, folder: Path, spec: Spec, require_lock: Callable[[], None]) -> None:
        metadata = _metadata.read(folder)
        migrated = metadata[".zattrs"].get("migrated_from") == 1
        optional = _layout.SINCE_VERSION_2 if migrated else ()
        super().__init__(folder, _chunk_shapes(folder, metadata), optional, require_lock)
        self.spec = spec

    def progress(self, method: int) -> tuple[int, int]:
        """How many runs of a method are finished, and how many are left."""
        cells = [cell for cell in self.spec.cells() if cell[1] == method]
        left = sum(len(rows) for cell in cells for rows in _layout.pending(self, cell))
        return len(cells) * len(self.spec.seeds) - left, left

    def dataset(self, asked: Spec) -> xr.Dataset:
        """The results, in the order in which they were asked for."""
        data = load(self.folder)
        found = dict(data.attrs["specification"])
        for key, dim in zip((*_record.LABELLED, "seeds"), _layout.RUN_DIMS, strict=True):
            stored, wanted = list(getattr(self.spec, key)), list(getattr(asked, key))
            if stored != wanted:
                places = list(map({label: i for i, label in enumerate(stored)}.get, wanted))
                data = data.isel({dim: places})
                found[key] = (
                    asked.record()[key] if dim == "seed" else [found[key][i] for i in places]
                )
        return data.assign_attrs(specification=found)


@contextlib.contextmanager
def opened(path: str | os.PathLike[str], spec: Spec) -> Iterator[Store]:
    """The store for this study, new, resumed or grown, with every other writer kept out."""
    folder = Path(path).expanduser()
    if (folder / _metadata.FILE).exists():
        _chunk_shapes(folder, _metadata.read(folder))  # someone else's Zarr group gets no lock file
    elif folder.exists() and not _is_unused(folder):
        raise FileExistsError(f"{str(folder)!r} exists and is not a study; choose another out.")
    folder.mkdir(parents=True, exist_ok=True)
    with _lock.locked(folder) as require_lock:
        if not (folder / _metadata.FILE).exists():
            _growth.create(folder, spec, _seeds_in_a_chunk(spec))
        _growth.settle(folder)
        metadata = _metadata.read(folder)
        spec = _record.arranged(folder, metadata[".zattrs"]["specification"], spec)
        spec = _keeping_as_much(spec, _metadata.plain_arrays(metadata))
        _bring_up_to_date(Store(folder, spec, require_lock), metadata)
        yield Store(folder, spec, require_lock)


def _seeds_in_a_chunk(spec: Spec) -> int:
    row = 8 * max(spec.maxiter + 1, spec.coordinates)
    return min(len(spec.seeds), max(1, _CHUNK_BYTES // row), 1024)


def _keeping_as_much(spec: Spec, arrays: dict[str, Any]) -> Spec:
    """A store that has times, or long answers, goes on keeping them."""
    longest = max(spec.longest_x, arrays["x"]["shape"][-1] if "x" in arrays else 0)
    return dataclasses.replace(spec, times=spec.times or "seconds" in arrays, longest_x=longest)


def _bring_up_to_date(store: Store, metadata: _metadata.Metadata) -> None:
    """Make room for what is new. An older store is migrated only if runs are to be added."""
    folder, spec, old = store.folder, store.spec, metadata[".zattrs"]
    current = _record.continued(folder, old["specification"], spec, store.progress)
    kept = {key: old[key] for key in ("versions", "migrated_from") if key in old}
    arrays, version = _metadata.plain_arrays(metadata), old["format_version"]
    shapes = {name: tuple(array["shape"]) for name, array in arrays.items()}
    grows = _record.grows(old["specification"], current)
    if version < _layout.FORMAT_VERSION:
        done, left = map(sum, zip(*map(store.progress, range(len(spec.methods))), strict=True))
        if grows := grows or left > 0:
            kept.setdefault("migrated_from", version)
        if done and left and version == 1:
            warnings.warn(
                f"{str(folder)!r} holds {done} runs from a noisyqn that did not record the gap, so "
                "theirs is NaN. To have it for every run, choose another out.",
                stacklevel=1,
            )
    else:
        grows |= any(
            shapes.get(name) != _layout.shape(spec, name) for name in _layout.variables(spec)
        )
    if grows:
        better = _seeds_in_a_chunk(spec)
        chunk = better if better >= _REGROUP * store.chunk else store.chunk
        if chunk != store.chunk or shapes.get("x", (0,))[-1] not in (0, spec.coordinates):
            store.drop_damaged()
        _growth.grow(folder, spec, chunk, kept | {"specification": current})
    else:
        changes = {".zattrs": old | {"specification": current}}
        _metadata.update(folder, metadata, _metadata.in_c_order(metadata) | changes)


def _is_unused(folder: Path) -> bool:
    """Whether it is empty, or holds only the start of a store that was cut off."""
    if not folder.is_dir():
        return False
    names = {entry.name for entry in folder.iterdir()}
    return _growth.DRAFT in names or names <= set(_lock.NAMES)


def _chunk_shapes(folder: Path, metadata: _metadata.Metadata) -> dict[str, list[int]]:
    arrays = _metadata.plain_arrays(metadata)
    if "status" not in arrays or list(arrays) != _metadata.results(metadata):
        raise FileExistsError(
            f"{str(folder)!r} is an exported copy of a study, which study.load reads but no run "
            "can add to; resume the original, or choose another out."
        )
    return {name: array["chunks"][3:] for name, array in arrays.items()}
