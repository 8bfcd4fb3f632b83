"""The oracle within compiled code.

It is the address of a `State`, whatever the problem and the noise, so a solver is compiled once for
all of them. `Run` is the type of that address for our kernels, with the methods of `Record`.
"""

import ctypes
import functools
import time
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing import templates
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    models,
    overload_method,
    register_model,
)

from qncore.base.addresses import caller, pointer
from qncore.base.arrays import Array, Integers, padded, zeros
from qncore.base.jit import jit
from qncore.oracle import errors, problem
from qncore.oracle.problem import EXACT, GRADIENT, SAMPLE, VALUE, VECTOR
from qncore.oracle.record import COUNTS, Record, end_run
from qncore.sampling import philox
from qncore.sampling.sampling import Kind, Sampler, observe, sampler

FULL, DRAWN = 4, 5  # what a solver may want beside a VALUE and a GRADIENT

_SETTINGS = {
    **dict.fromkeys(["problem", "data", "own_rng", "draw_rng", "serve", "clock"], 0),  # addresses
    **dict.fromkeys(["budget", "step", "row"], 0),  # the last two say where the noise stands
    **dict.fromkeys(["value_std", "noise_norm"], 0.0),
}
_SCALARS = np.dtype([(key, type(value)) for key, value in (COUNTS | _SETTINGS).items()])


class State(NamedTuple):
    counts: Any  # from here to `recent`, the members of a `Record`
    lower: Array
    upper: Array
    answer: Array
    reported: Array
    g: Array
    heights: Array
    norms: Array
    iterations: Array
    seconds: Array
    numbers: Array
    history: Array
    recent: Integers
    noise: Sampler
    keys: philox.Words
    each: Array  # the terms, or factors, of the noise in this step's samples
    work: Array  # three padded rows, the first of them the noise's base
    draw_state: philox.Words
    value_rng: np.random.Generator
    stop: Integers  # another thread sets this to abandon the run
    x0: Array  # these four are the solver's own
    box: Array
    rng: np.random.Generator
    names: Integers  # a hash of the name of each of `numbers`


def state(
    record: Record, noise: Sampler, seed: int, settings: dict[str, Any], **rest: Any
) -> State:
    """The record's numbers move into an array that compiled code can reach."""
    scalars = vars(record.counts) | _SETTINGS | {"row": noise.samples} | settings
    record.counts = np.rec.array([tuple(scalars[name] for name in _SCALARS.names or ())], _SCALARS)[
        0
    ]
    rows, work = noise.samples * (noise.kind != Kind.NONE), zeros(3, padded(noise.n))
    work[0, : noise.n] = noise.kind == Kind.RELATIVE
    shared = {name: value for name, value in vars(record).items() if name in State._fields}
    each, keys = zeros(rows, padded(noise.n)), philox.schedule(seed)
    box = np.array([record.lower, record.upper])
    return State(**shared, noise=noise, keys=keys, each=each, work=work, box=box, **rest)


@functools.cache
def state_type() -> Any:
    x, (rng, words), integers = np.zeros(1), errors.reseedable(), np.zeros(1, np.int64)
    rest = {"draw_state": words, "value_rng": rng, "stop": integers, "rng": rng, "names": integers}
    record = Record(x, None, 1, 1, None, 0, False)
    return numba.typeof(state(record, sampler(Kind.NONE, 1, 1), 0, {}, x0=x, **rest))


class Address(types.Type):
    """The model of its subclasses is a plain number."""


class Run(Address):
    def __init__(self) -> None:
        super().__init__("noisyqn.Run")


def cast_to(kind: Address) -> Any:
    """Register the type, and give the function that turns an address into it."""
    register_model(type(kind))(lambda dmm, it: models.PrimitiveModel(dmm, it, cgutils.intp_t))

    @intrinsic
    def cast(_: Any, address: Any) -> Any:
        return kind(types.unliteral(address)), lambda context, builder, _, values: values[0]

    return cast


run_at = cast_to(Run())


@templates.infer_getattr
class _Members(templates.AttributeTemplate):
    key = Run

    def generic_resolve(self, _: Any, name: str) -> Any:
        return state_type().types[State._fields.index(name)] if name in State._fields else None


@lower_getattr_generic(Run)
def _member(context: Any, builder: Any, _: Any, address: Any, name: str) -> Any:
    whole = pointer(context, builder, state_type(), address)
    return builder.load(cgutils.gep_inbounds(builder, whole, 0, State._fields.index(name)))


def _method(function: Any) -> None:
    @functools.wraps(function)
    def chosen(*_: Any) -> Any:
        return function

    options = {"_nrt": False, "error_model": "numpy"}
    overload_method(Run, function.__name__, jit_options=options)(chosen)


for _name in "count", "count_draw", "count_full", "report", "begin_step", "end_step":
    _method(getattr(Record, _name))


@_method
def exact(self: Any, x: Array, g: Array) -> float:
    return problem.call(self.counts.problem, (EXACT, x, g, self.counts.data, 0))


@_method
def pause(self: Any) -> None:
    if self.stop[0]:
        end_run()


@_method
def gather(self: Any) -> None:
    pass


@_method
def clock(self: Any) -> float:
    return _read_clock(self.counts.clock)


_CLOCK = getattr(time, "CLOCK_THREAD_CPUTIME_ID", 0)


@intrinsic
def _read_clock(_: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
        word, real = ir.IntType(64), ir.DoubleType()
        parts = cgutils.alloca_once(builder, word, 2)
        kind = ir.FunctionType(cgutils.int32_t, [cgutils.int32_t, parts.type])
        builder.call(
            builder.inttoptr(values[0], kind.as_pointer()), [cgutils.int32_t(_CLOCK), parts]
        )
        whole, nano = (builder.load(builder.gep(parts, [word(i)])) for i in range(2))
        total = builder.add(builder.mul(whole, word(10**9)), nano)
        return builder.fmul(builder.sitofp(total, real), real(1e-9))

    return types.float64(types.intp), lower


@ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.POINTER(ctypes.c_int64))
def _clock_through_python(_: int, parts: Any) -> int:
    parts[0], parts[1] = 0, time.thread_time_ns()
    return 0


@functools.cache
def clock_address() -> int:
    """That of `clock_gettime`, which needs no GIL, where the system has it."""
    function = ctypes.CDLL(None).clock_gettime if _CLOCK else _clock_through_python
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@jit
def _add_noise(run: Any, draw: int, g: Array) -> None:
    """Gradient j without a draw gets the noise of sample j % S in step j // S."""
    c, noise, work = run.counts, run.noise, run.work
    if draw:
        errors.of_draw(noise, run.keys, draw, work[0], work[2])
    else:
        if c.row == noise.samples:
            observe(noise, run.keys, c.step, work[0], work[1], run.each)
            c.step, c.row = c.step + 1, 0
        c.row += 1
    error = work[2] if draw else run.each[c.row - 1]
    if noise.kind == Kind.RELATIVE:
        for i in range(len(g)):
            g[i] *= error[i]
    else:
        for i in range(len(g)):
            g[i] += error[i]


@jit
def _noisy_gradient(run: Any, draw: int, x: Array, g: Array) -> None:
    c = run.counts
    if c.own_rng:
        if draw:
            errors.reseed(run.draw_state, run.keys, draw, run.noise.words)
        problem.call(c.problem, (SAMPLE, x, g, c.data, c.draw_rng if draw else c.own_rng))
    else:
        problem.call(c.problem, (GRADIENT, x, g, c.data, 0))
        if run.noise.kind != Kind.NONE:
            _add_noise(run, draw, g)


@jit
def serve(address: int, wanted: int, draw: int, x: Array, g: Array) -> float:
    """One call of the oracle. It returns a value, or writes a gradient into g."""
    run = run_at(address)
    c = run.counts
    if wanted == FULL:
        run.count_full()
        return problem.call(c.problem, (GRADIENT, x, g, c.data, 0))
    if wanted == DRAWN:
        run.count_draw(draw)
    else:
        run.count()
    if wanted != VALUE:
        _noisy_gradient(run, draw, x, g)
        return 0.0
    c.values += 1
    f = problem.call(c.problem, (VALUE, x, g, c.data, 0))
    return errors.noisy_value(f, run.value_rng, run.noise.kind, c.value_std, run.noise.df)


SERVE = types.float64(types.intp, types.int64, types.int64, VECTOR, VECTOR)
call_serve = caller(SERVE)


@jit
def sample_rows(address: int, points: Array, samples: Array) -> None:
    """A noisy gradient at each point."""
    for k in range(len(points)):
        call_serve(run_at(address).counts.serve, (address, GRADIENT, 0, points[k], samples[k]))
