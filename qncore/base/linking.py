"""Kernels that call kernels, compiled once.

Numba makes each function a program of its own: it wraps it for Python, optimises it together with
all that it calls, and generates machine code. A kernel five calls deep goes through that six times.
Here a callee is only translated. The kernel that Python calls does the rest, for all of them.

This builds on Numba's internals. It is tried on a small example first, and if a release of Numba
has changed them, kernels call each other in the ordinary way.
"""

import functools
import warnings
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import codegen, compiler
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic


class _Callee(codegen.JITCodeLibrary):
    """LLVM code to link into a caller. If Numba renames these steps, it only compiles slower."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _RawCallee(_Callee):
    def _optimize_final_module(self) -> None:
        pass


class Kernel(CPUDispatcher):
    """What `numba.njit` returns, but for how other compiled code calls it."""

    @property
    def _numba_type_(self) -> Any:
        return self._linked if _linking_works() else super()._numba_type_

    @functools.cached_property
    def _linked(self) -> Any:
        translated = functools.cache(self._translate)

        @intrinsic
        def call(_: Any, *kinds: Any) -> Any:
            callee = translated(tuple(map(types.unliteral, kinds)))

            def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
                context.add_linking_libs([callee.library])
                arguments = [builder.extract_value(values[0], i) for i in range(len(kinds))]
                return context.call_internal(builder, callee.fndesc, callee.signature, arguments)

            packed = types.StarArgTuple.from_types(callee.signature.args)
            return callee.signature.return_type(packed), lower

        self._call = call  # Numba forgets an intrinsic that nothing holds
        self.typingctx.refresh()
        return self.typingctx.resolve_value_type(call)

    def _translate(self, kinds: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        # The optimiser picks the order of such a sum, which must be the same for every caller.
        kind = _Callee if "reassoc" in flags.fastmath.flags else _RawCallee
        library = kind(self.targetctx.codegen(), self.py_func.__name__)
        return compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, kinds, None, flags, {}, library
        )


class _Trial(Kernel):
    @property
    def _numba_type_(self) -> Any:
        return self._linked


@functools.cache
def _linking_works() -> bool:
    """Asked only when a kernel is compiled, so a run from the cache does not pay for it."""
    try:
        callee = numba.njit(lambda x, k: x[k] + 1.0, fastmath={"reassoc"}, _nrt=False)
        callee.__class__ = _Trial
        if numba.njit(lambda x: callee(x, 1), _nrt=False)(np.arange(2.0)) == 2:
            return True
        reason = "a wrong result"
    except Exception as error:
        reason = type(error).__name__
    warnings.warn(
        f"noisyqn's faster way to compile does not work with Numba {numba.__version__} ({reason}), "
        "so it compiles in the ordinary way. That takes longer, once.",
        stacklevel=1,
    )
    return False
