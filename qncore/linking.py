"""Kernels that call kernels, compiled once.

Numba makes each function a program of its own: it wraps it for Python, optimises it together with
all that it calls, and generates machine code. A kernel five calls deep goes through that six times.
Here a callee is only translated. The kernel that Python calls does the rest, for all of them.
"""

import functools
from typing import Any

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

    @functools.cached_property
    def _numba_type_(self) -> Any:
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
