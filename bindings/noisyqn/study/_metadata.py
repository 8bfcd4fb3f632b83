"""A store's Zarr metadata: reading it, and the two corrections that an older store may need."""

import functools
import json
from pathlib import Path
from typing import Any

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import LocalStore

from noisyqn.study import _chunks
from noisyqn.study._layout import FORMAT_VERSION, VARIABLES
from noisyqn.study._task import HISTORY, RECORDED

FILE = ".zmetadata"  # a copy of all other metadata; the folder holds a study once this exists

Metadata = dict[str, Any]  # the content of each metadata file, by its path


def read(folder: Path) -> Metadata:
    try:
        metadata = json.loads(_chunks.content(folder, FILE) or (folder / FILE).read_bytes())[
            "metadata"
        ]
        version = metadata[".zattrs"]["format_version"]
    except (FileNotFoundError, NotADirectoryError, KeyError):
        raise FileNotFoundError(
            f"{str(folder)!r} holds no study; name the folder that was given as out."
        ) from None
    except ValueError as error:
        raise ValueError(f"{folder / FILE} is damaged ({error}); restore it.") from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"{str(folder)!r} has format version {version}, and this noisyqn reads up to "
            f"{FORMAT_VERSION}; upgrade noisyqn."
        )
    return metadata


def results(metadata: Metadata) -> list[str]:
    """The variables that a run fills, in the order in which they are written."""
    names = {key.removesuffix("/.zarray") for key in metadata if key.endswith("/.zarray")}
    recorded = sorted(name for name in names if name.startswith((RECORDED, HISTORY)))
    return recorded + [name for name in VARIABLES if name in names]


def plain_arrays(metadata: Metadata) -> dict[str, Any]:
    """The results' arrays whose chunks are plain files. In a copy made by xarray they are not."""
    arrays = {name: metadata[f"{name}/.zarray"] for name in results(metadata)}
    return {
        name: array
        for name, array in arrays.items()
        if array["compressor"] is None and array["chunks"][:3] == [1, 1, 1]
        if array["chunks"][4:] == array["shape"][4:]
    }


def in_c_order(metadata: Metadata) -> Metadata:
    """Version 0.1.0 declared whatever order Zarr was set to, and always wrote C order."""
    arrays = plain_arrays(metadata)
    return metadata | {f"{name}/.zarray": arrays[name] | {"order": "C"} for name in arrays}


def update(folder: Path, old: Metadata, new: Metadata) -> None:
    """Write what has changed. Readers go by `FILE`, so it comes last."""
    if new != old:
        for path in new:
            if new[path] != old[path]:
                _chunks.write_file(folder / path, json.dumps(new[path], indent=2).encode())
        _chunks.write_file(folder / FILE, _consolidated(new))


def _consolidated(metadata: Metadata) -> bytes:
    return json.dumps({"metadata": metadata, "zarr_consolidated_format": 1}).encode()


class CorrectedStore(LocalStore):
    """A folder as Zarr should see it. Reading must not need the right to write."""

    opened: Metadata  # as it was when the reader opened it, since when it may have grown

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        array, then = f"{key.partition('/')[0]}/.zarray", self.opened
        if key == FILE:
            content: bytes | None = _consolidated(in_c_order(then))
        else:
            was, now = (m.get(array, {}).get("chunks", [])[3:] for m in (then, _latest(self.root)))
            same = was == now
            content = (
                _chunks.content(self.root, key)
                if same
                else _chunks.regrouped(self.root, key, now, was)
            )
        if content is None:
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)


def _latest(folder: Path) -> Metadata:
    """`read`, which is repeated only if the folder has changed."""
    found = (folder / FILE).stat()
    return _read_once(folder, found.st_ino, found.st_mtime_ns, (folder / _chunks.GROWN).exists())


@functools.lru_cache(8)
def _read_once(folder: Path, *_: object) -> Metadata:
    return read(folder)
