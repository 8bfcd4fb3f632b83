"""The one place that holds the compiler's options."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from qncore.base.cache import KernelCache, cache_folder

try:
    from qncore.base.linking import Kernel
except (ImportError, AttributeError):  # Numba's internals have moved; compile in the ordinary way
    Kernel = None  # type: ignore[assignment, misc]

F = TypeVar("F", bound=Callable[..., Any])


@contextlib.contextmanager
def _compiler_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code. Kernels cannot run as plain Python."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def jit(function: F, *, reorder_sums: bool = False, inline: bool = False) -> F:
    """Compile `function` on first use.

    Fast-math never includes `nnan` or `ninf`, which would compile finiteness checks away.
    Without Numba's runtime (`_nrt`) array views cost no reference counting, and a kernel that
    allocates does not compile.
    """
    with _compiler_on():
        kernel = numba.njit(
            function,
            nogil=True,
            error_model="numpy",
            fastmath={"contract", "reassoc", "nsz"} if reorder_sums else {"contract"},
            forceinline=inline,
            no_cfunc_wrapper=True,
            _nrt=False,
        )
    if Kernel is not None and type(kernel) in Kernel.__bases__:
        kernel.__class__ = Kernel
    kernel.compile = _compiler_on()(kernel.compile)
    # The cache would not notice an edit to a function from outside this package.
    if function.__module__.startswith("qncore.") and (folder := cache_folder()):
        kernel._cache = KernelCache(folder, function, (reorder_sums, inline))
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
