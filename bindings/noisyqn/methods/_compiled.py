"""`compiled`: a user's direction rule as machine code, for the compiled loop to call."""

import copy
import enum
import inspect
import re
import threading
import traceback
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np

from noisyqn._support import _names
from noisyqn.methods import _code, _functions, _guards, _methods, _translation
from noisyqn.methods._attributes import kind_of
from noisyqn.methods._comparison import Comparison
from noisyqn.methods._rule import DirectionRule
from qncore.base.arrays import Integers

_programs: dict[Any, _translation.Program] = {}
# For a program and the settings of an object: each n that was tried, or None once a trial has run
# to its end, which one of the wrong size does not.
_tried: dict[Any, set[int] | None] = {}
_lock = threading.Lock()

_TRIAL_SIZE = 6  # for as long as no problem is known

_PLACE = re.compile(r'File "(.*?)", line (\d+)')
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_FILLER = ("Failed in nopython", "Internal error")
_OURS = re.compile(
    r"(self\.\w+ (is a|is given|goes) |direction must return |The rule (has no|records) ).*"
)
_REFUSED = {
    "super": "Numba does not support super(); move the shared part into a method of another name.",
    "flat": "Numba does not check the indices of .flat; use .ravel().",
}


def compiled(rule: DirectionRule) -> _methods.Method:
    """The same direction rule, compiled by Numba to run nearly as fast as a built-in method.

    The result is a method for `simulate`, `verify` and studies. It gives the rule's numbers up to
    rounding. Compiling takes some seconds, once in each process for all objects of a class.

    `direction` may use what Numba supports of Python and NumPy, the rule's other methods, and plain
    functions. Attributes may be numbers, arrays or None, and may change. Global variables are
    taken as constants. What cannot be compiled raises a TypeError that names the line. So does a
    rule whose two forms disagree in a short trial, which is run before its first use.

    >>> class Descent:
    ...     def direction(self, seen):
    ...         return -seen.g
    >>> str(compiled(Descent()))
    'Descent'
    """
    if isinstance(rule, CompiledRule):
        return rule
    if isinstance(rule, type) or not inspect.isfunction(getattr(type(rule), "direction", None)):
        hint = f"pass {rule.__name__}()" if isinstance(rule, type) else f"got {rule!r:.60}"
        raise TypeError(
            f"compiled takes an object whose class defines direction(self, seen); {hint}."
        )
    if numba.config.DISABLE_JIT:  # the user is debugging their own code
        return _methods.resolve(rule)
    method = CompiledRule(rule, _methods.resolve(rule).line_search)
    method.prepare()
    return method


@dataclass(frozen=True)
class CompiledRule(_methods.UsersRule):
    """It holds only the user's object, so another process can take it and compile for itself."""

    is_compiled = True

    def prepare(self, n: int | None = None) -> "Prepared":
        """Look at the rule as it is now, and compile and try it unless that has been done."""
        code = _code.Code(self.rule, self.recorded)
        first = {name: v for name, v in code.members.items() if kind_of(v) is not None}
        kinds = {name: kind_of(value) for name, value in first.items()}
        others = {name: _frozen(code, v) for name, v in code.members.items() if name not in first}
        recipe = tuple(_recipe(code, function) for function in code.functions)
        hooks = tuple(map(code.overrides, ("__setattr__", "__getattribute__")))
        key = recipe, tuple(kinds.items()), tuple(others.items()), hooks, self.recorded
        with _lock:
            if key not in _programs:
                _programs[key] = self._translated(code, kinds)
            prepared = Prepared(_programs[key], tuple(first.values()), "samples" in code.names)
            self._try(code, prepared, n)
        return prepared

    def _try(self, code: _code.Code, prepared: "Prepared", n: int | None) -> None:
        """Compare the two forms. Other settings may take other branches, so each has its trial."""
        settings = (v.shape if isinstance(v, np.ndarray) else repr(v) for v in prepared.first)
        key = prepared.program.address, *settings
        for size in (0, n) if n else (0,):
            if (tried := _tried.setdefault(key, set())) is not None and size not in tried:
                trial = Comparison(self.rule, code, self.recorded, size or _TRIAL_SIZE)
                try:
                    trial.require_agreement(prepared, is_real_size=size > 0)
                except _guards.DiffersError as error:
                    raise self._refusal(*error.args) from None
                _tried[key] = None if trial.error is None else tried | {size}

    def _translated(self, code: _code.Code, kinds: dict[str, Any]) -> _translation.Program:
        for name, reason in _REFUSED.items():
            if place := code.place_of(name):
                raise self._refusal(place, reason)
        try:
            return _translation.translate(code, kinds, self.recorded)
        except Exception as error:  # Numba raises many kinds
            text = _COLOUR.sub("", str(error))
            raise self._refusal(_place(error, text, code), _reason(text)) from None

    def _refusal(self, place: tuple[str, int], reason: str) -> TypeError:
        head = f"Cannot compile {_names.of_object(self.rule)}"
        return TypeError(_guards.quoted(head, place, reason))


@dataclass(frozen=True)
class Prepared:
    program: _translation.Program
    first: tuple[Any, ...]  # the values of the attributes
    reads_samples: bool

    def start(self, states: Integers) -> None:
        """Give each lane its own attributes, which live as long as the array of their addresses."""
        blocks = np.zeros((len(states), self.program.size // 16 + 1), np.complex128)  # aligned
        states[:] = [block.ctypes.data for block in blocks]
        weakref.finalize(states, _clear, self.program, blocks)
        for address in states.tolist():
            self.program.fill(address, copy.deepcopy(self.first))


def _clear(program: _translation.Program, blocks: Any) -> None:
    for block in blocks:
        program.clear(block.ctypes.data)


def _recipe(code: _code.Code, function: _code.Function) -> Any:
    """All that the machine code of one function depends on, apart from its arguments."""
    defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
    values = *_code.outer_values(function).values(), *defaults
    return function.__code__, function.__code__.co_filename, _frozen(code, values)


def _frozen(code: _code.Code, value: Any, within: tuple[Any, ...] = ()) -> Any:
    """What Numba would take from a constant. `within` has the modules that lead to it."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), *(_frozen(code, v, within) for v in value)
    if isinstance(value, enum.EnumType):
        return tuple(map(repr, value))
    if inspect.ismodule(value) and value not in within:
        names = sorted(code.names & vars(value).keys())
        return value, *((n, _frozen(code, vars(value)[n], (*within, value))) for n in names)
    if isinstance(value, property):
        return _frozen(code, (value.fget, value.fset))
    if code.is_helper(value):  # one in a module is called as it is, and not compiled anew
        return value if within else _code.plain(value).__code__
    return repr(value)


def _place(error: Exception, text: str, code: _code.Code) -> tuple[str, int]:
    """The first of the user's lines in Numba's pages of text, or else where `direction` begins."""
    files = {Path(f.__code__.co_filename).name: f.__code__.co_filename for f in code.functions}
    for file, number in _PLACE.findall(text):
        if Path(file).name in files:
            return files[Path(file).name], int(number)
    # Where Numba itself has failed, the step that it was working on knows the line.
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        place: Any = getattr(frame.f_locals.get("self"), "loc", None)
        if getattr(place, "filename", None) in files.values():
            return place.filename, place.line
    return code.start


def _reason(text: str) -> str:
    if ours := _OURS.search(text):
        return ours[0]
    if call := re.search(r">>> (.*)", text):
        return "Numba has no " + re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", call[1]) + "."
    lines = (line.strip() for line in text.splitlines())
    reason = next((line for line in lines if line and not line.startswith(_FILLER)), "")
    reason = re.sub(r" of type Seen\(.*", " of seen.", reason)
    if reason == "'NoneType' object has no attribute 'args'":  # Numba's own slip
        return "The result does not fit the array that is to hold it; make that one of floats."
    if reason.endswith("of type none"):  # no number or array was ever assigned
        return f"{reason}. {_functions.STATE}"
    return re.sub(r"Module\(<module ('.*?').*", r"module \1, which Numba does not support.", reason)
