"""Compiled kernels on disk. The cache only ever saves time: whatever goes wrong is a miss.

Numba's own cache overlooks an edited callee, trusts a damaged file, raises when it cannot write,
and keeps an index that two processes can corrupt. Here each compiled signature is one file with a
checksum, in a folder named after all of `qncore`.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

_PACKAGE = Path(__file__).parents[1]

# Windows limits a path to 260 characters. With these digits, a folder and a file in it are no
# longer than the name of a .pyc file beside them.
_FOLDER_DIGITS, _FILE_DIGITS = 8, 11
_ANY_FOLDER = re.compile(r"qncore-[0-9a-f]{8,16}")

_DAY = 86_400
_FOLDERS_KEPT, _DAYS_KEPT = 8, 30


@functools.cache
def _fingerprint() -> str:
    """A hash of the sources, and of the libraries and settings that compile them."""
    versions = (sys.implementation.cache_tag, *(m.__version__ for m in (numba, llvmlite, np)))
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
    digest.update(digest_of(_PACKAGE).encode())
    return digest.hexdigest()


@functools.cache
def digest_of(folder: Path) -> str:
    """Of all the Python sources in it."""
    sources = sorted(folder.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for this version of the kernels, or None to run uncached."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    roots = (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user_cache, "noisyqn"))
    for root in filter(None, roots):
        with contextlib.suppress(OSError):
            folder = Path(root, f"qncore-{_fingerprint()[:_FOLDER_DIGITS]}").absolute()
            with _draft(folder, b"\n"):  # proves that there is room, and dates the folder
                remove_unused(folder.parent)
            return folder
    return None


def remove_unused(root: Path) -> None:
    """Remove the folders unused for a month, and those beyond the latest few unused for a day.

    Other installs may share `root`. Each process dates its folder when it starts, and one that
    loses its folder all the same compiles again.
    """
    with contextlib.suppress(OSError):  # another process is removing them
        folders = [path for path in root.iterdir() if _ANY_FOLDER.fullmatch(path.name)]
        ages = sorted((time.time() - path.stat().st_mtime, path) for path in folders)
        for rank, (age, path) in enumerate(ages):
            if age > _DAY * (_DAYS_KEPT if rank < _FOLDERS_KEPT else 1):
                shutil.rmtree(path, ignore_errors=True)


@contextlib.contextmanager
def _draft(folder: Path, content: bytes) -> Iterator[Path]:
    """A file under a name that no other process uses, removed afterwards unless it is renamed."""
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / os.urandom(_FILE_DIGITS).hex()[:_FILE_DIGITS]
    try:
        draft.write_bytes(content)
        yield draft
    finally:
        draft.unlink(missing_ok=True)


class KernelCache:
    """The cache of one kernel, with the methods that a Numba dispatcher calls."""

    def __init__(self, folder: Path, function: Any, options: object) -> None:
        self.cache_path = folder
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        self._kernel = _fingerprint(), place, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            context.refresh()
            path, key = self._entry(signature, context.codegen())
            checksum, _, payload = path.read_bytes().partition(b"\n")
            # Damaged machine code would crash, or compute something else.
            if checksum == _checksum(key + payload):
                return numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # addresses in this process
                path, key = self._entry(signature, compiled.codegen)
                payload = numba.core.serialize.dumps(compiled._reduce())
                with _draft(path.parent, _checksum(key + payload) + b"\n" + payload) as draft:
                    draft.replace(path)

    def flush(self) -> None:
        """Nothing here can be stale."""

    def _entry(self, signature: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file for these argument types on this processor, and all that it stands for."""
        key = repr((self._kernel, signature, codegen.magic_tuple())).encode()
        return self.cache_path / _checksum(key)[:_FILE_DIGITS].decode(), key


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
