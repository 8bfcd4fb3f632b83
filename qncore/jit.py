"""The one place that holds the compiler's options and decides where compiled code is kept."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

F = TypeVar("F", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent


def _fingerprint() -> str:
    """A hash of all that compiled code depends on. Numba itself misses an edited callee."""
    settings = (numba.__version__, numba.config.BOUNDSCHECK, llvmlite.binding.get_host_cpu_name())
    digest = hashlib.sha256(repr(settings).encode())
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """The first writable place for this version of the kernels, or None to run uncached."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    name = f"qncore-{_fingerprint()}"
    for root in (numba.config.CACHE_DIR, _PACKAGE / "__pycache__", Path(user_cache, "noisyqn")):
        if not root:
            continue
        try:
            Path(root, name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(root, name)).close()
        except OSError:
            continue
        return Path(root, name)
    return None


def jit(function: F, *, reorder_sums: bool = False, inline: bool = False) -> F:
    """Compile `function` on first use.

    Fast-math never includes `nnan` or `ninf`, which would compile finiteness checks away.
    Without Numba's runtime (`_nrt`) array views cost no reference counting, and a kernel that
    allocates does not compile.
    """
    folder = cache_folder()
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        kernel = numba.njit(
            function,
            nogil=True,
            error_model="numpy",
            fastmath={"contract", "reassoc", "nsz"} if reorder_sums else {"contract"},
            cache=folder is not None,
            forceinline=inline,
            no_cfunc_wrapper=True,
            _nrt=False,
        )
    finally:
        numba.config.CACHE_DIR = users_folder
    return cast(F, kernel)


def reduction(function: F) -> F:
    """`jit` for a loop that sums: it vectorises only if the terms may be reordered."""
    return jit(function, reorder_sums=True)


def inlined(function: F) -> F:
    """`jit` for a function whose call would cost more than its body, or block vectorising."""
    return jit(function, inline=True)


@numba.extending.intrinsic
def never_inline(_: Any) -> Any:
    """Call this in a kernel that needs every register, and would spill inside a larger one."""

    def mark(context: Any, builder: Any, *_: Any) -> None:
        builder.function.attributes.add("noinline")

    return numba.void(), mark
