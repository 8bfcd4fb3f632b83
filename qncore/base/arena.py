"""Freeing the arrays of compiled code that an exception has ended.

Numba frees nothing while an exception passes through a function, and that is how the oracle ends a
solver's run. So in a function compiled by `tracking`, and in all that it calls, each new array
joins a ring that belongs to the thread, and leaves it when it is freed. `swept` frees the rest.

This builds on the layout of Numba's `MemInfo`, and on the name of the function that allocates one.
If that name changes, nothing is tracked.
"""

import contextlib
import ctypes
import functools
import hashlib
from collections.abc import Iterator
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.core import ccallback, cgutils, codegen, compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import _nrt_python
from numba.extending import intrinsic

from qncore.base.addresses import pointer
from qncore.base.jit import cached, compiler_on, dispatcher

_ALLOCATE, _OURS, _KEY = "NRT_MemInfo_alloc_aligned", "noisyqn_allocate", "noisyqn_ring"
_TO_PYTHON = "NRT_adapt_ndarray_to_python"
_DESTRUCTOR, _ITS_ARGUMENT, _DATA = 1, 2, 3  # words of a MemInfo
_PREVIOUS, _NEXT, _OWNER = range(3)  # words of a link; the ring's first has the destructor as owner

_WORD, _ADDRESS = types.intp, ctypes.c_ssize_t
_allocate = types.ExternalFunction(_ALLOCATE, _WORD(_WORD, types.uint32))
_ring_of_thread = types.ExternalFunction("PyThread_tss_get", _WORD(_WORD))
_set_ring = ctypes.PYFUNCTYPE(ctypes.c_int, _ADDRESS, _ADDRESS)(
    ("PyThread_tss_set", ctypes.pythonapi)
)
_free = ctypes.PYFUNCTYPE(None, _ADDRESS)(_nrt_python.c_helpers["MemInfo_call_dtor"])


@intrinsic
def _words(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return pointer(context, builder, _WORD, values[0])

    return types.CPointer(_WORD)(_WORD), lower


@intrinsic
def _key(_: Any) -> Any:
    def lower(context: Any, builder: Any, *_: Any) -> Any:
        symbol = ir.GlobalVariable(builder.module, ir.IntType(8), _KEY)
        return builder.ptrtoint(symbol, cgutils.intp_t)

    return _WORD(), lower


def _join(size: int, alignment: int) -> int:
    """The link lies behind the array's numbers."""
    owner, ring = _allocate(size + 32, alignment), _ring_of_thread(_key())
    if owner and ring:
        info, first = _words(owner), _words(ring)
        place = info[_DATA] + (size + 7) // 8 * 8
        link = _words(place)
        link[_PREVIOUS], link[_NEXT], link[_OWNER] = ring, first[_NEXT], owner
        _words(first[_NEXT])[_PREVIOUS] = place
        first[_NEXT] = place
        info[_DESTRUCTOR], info[_ITS_ARGUMENT] = first[_OWNER], place
    return owner


def _leave(data: int, size: int, place: int) -> None:
    link = _words(place)
    _words(link[_PREVIOUS])[_NEXT] = link[_NEXT]
    _words(link[_NEXT])[_PREVIOUS] = link[_PREVIOUS]


def _for_c(function: Any, *signature: Any) -> Any:
    kind: Any = ccallback.CFunc
    with compiler_on():
        (compiled := cached(kind(function, signature, {}, {}), function)).compile()
    return compiled


@functools.cache
def _installed() -> tuple[int, Any, Any]:
    """The key of each thread's ring, and the two functions. Tracking code cannot load before."""
    key = ctypes.PYFUNCTYPE(_ADDRESS)(("PyThread_tss_alloc", ctypes.pythonapi))()
    ctypes.PYFUNCTYPE(ctypes.c_int, _ADDRESS)(("PyThread_tss_create", ctypes.pythonapi))(key)
    llvm.add_symbol(_KEY, key)
    join, leave = (
        _for_c(_join, (_WORD, types.uint32), _WORD),
        _for_c(_leave, (_WORD,) * 3, types.void),
    )
    llvm.add_symbol(_OURS, join.address)
    return key, join, leave


class _Library(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        # The loader takes functions of one name for the same, even internal ones. These are not.
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.private
        super()._optimize_final_module()
        named = {function.name: function for function in self._final_module.functions}
        escapes = any(name.startswith(_TO_PYTHON) for name in named)  # Python may keep an array
        if _ALLOCATE in named and not escapes:
            named[_ALLOCATE].name = _OURS


class _Tracking(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
        library = _Library(target.codegen(), "tracking")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


def tracking(closure: Any, *key: object) -> Any:
    """Compile it on first use. With a `key`, as in `jit.cached`, its code is kept on disk.

    The key also names it. Numba tells the closures of one function apart by a count, which two
    processes may share, and then one that is loaded from disk would stand in for another.
    """
    with global_compiler_lock:  # or two threads could each install their own
        _installed()
    closure.__qualname__ += hashlib.sha256(repr(key).encode()).hexdigest()[:16]
    compiled = dispatcher(closure, _nrt=True, pipeline_class=_Tracking)
    return cached(compiled, closure, *key) if key else compiled


@contextlib.contextmanager
def swept() -> Iterator[None]:
    """Free what tracking code in this block leaves behind. It must keep no array for later."""
    key, _, leave = _installed()
    first = (_ADDRESS * 3)()
    ring = ctypes.addressof(first)
    first[:] = [ring, ring, leave.address]
    _set_ring(key, ring)
    try:
        yield
    finally:
        _set_ring(key, 0)
        while first[_NEXT] != ring:
            _free((_ADDRESS * 3).from_address(first[_NEXT])[_OWNER])
