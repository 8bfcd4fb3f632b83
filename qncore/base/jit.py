"""The one place that holds the compiler's options."""

import contextlib
import functools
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
def compiler_on() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging one's own code. Kernels cannot run as plain Python."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def jit(
    function: F, *, reorder_sums: bool = False, inline: bool = False, allocates: bool = False
) -> F:
    """Compile `function` on first use.

    Fast-math never includes `nnan` or `ninf`, which would compile finiteness checks away.
    Unless it `allocates`, it has no runtime (`_nrt`), so array views cost no reference counting.
    """
    fastmath = {"contract", "reassoc", "nsz"} if reorder_sums else {"contract"}
    kernel = dispatcher(function, fastmath=fastmath, forceinline=inline, _nrt=allocates)
    if Kernel is not None and type(kernel) in Kernel.__bases__:
        kernel.__class__ = Kernel
    # The cache would not notice an edit to a function from outside this package.
    if function.__module__.startswith("qncore."):
        held = [cell.cell_contents for cell in function.__closure__ or ()]
        cached(kernel, function, held, reorder_sums, inline)
    return cast(F, kernel)


def cached(compiled: Any, function: Callable[..., Any], *key: object) -> Any:
    """Keep its code on disk. `key` must stand for all that it depends on outside `qncore`."""
    if folder := cache_folder():
        compiled._cache = KernelCache(folder, function, key)
    return compiled


def dispatcher(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    with compiler_on():
        found = numba.njit(function, **options)
    found.compile = compiler_on()(found.compile)
    return found


class _Either:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self._function, self._kernel = function, jit(function, allocates=True)

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return self._kernel._numba_type_  # type: ignore[attr-defined]


def either(function: F) -> F:
    """Python runs it as it is, and a compiled caller compiles it into itself. It may allocate."""
    return cast(F, _Either(function))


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
