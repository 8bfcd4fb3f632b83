"""`compiled`: a user's direction rule as machine code, for the compiled loop to call."""

import copy
import functools
import inspect
import linecache
import re
import threading
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
import numpy as np

from noisyqn._support import _names
from noisyqn.methods import _code, _methods, _translation
from noisyqn.methods._rule import DirectionRule
from qncore.base.arrays import Integers

_programs: dict[Any, _translation.Program] = {}
_lock = threading.Lock()

_PLACE = re.compile(r'File "(.*?)", line (\d+)')
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_FILLER = ("Failed in nopython", "Internal error")
_OURS = re.compile(r"(self\.\w+ is (a|given) |direction must return |The rule (has no|records) ).*")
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
    taken as constants. What cannot be compiled raises a TypeError that names the line.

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

    def prepare(self) -> "Prepared":
        """Look at the rule as it is now, and compile it unless that has been done."""
        code = _code.Code(self.rule, self.recorded)
        first = {n: v for n, v in code.members.items() if _translation.kind_of(v) is not None}
        kinds = {name: _translation.kind_of(value) for name, value in first.items()}
        others = {name: _frozen(code, v) for name, v in code.members.items() if name not in first}
        recipe = tuple(_recipe(code, function) for function in code.functions)
        key = recipe, tuple(kinds.items()), tuple(others.items()), self.recorded
        with _lock:
            if key not in _programs:
                _programs[key] = self._translated(code, kinds)
        return Prepared(_programs[key], tuple(first.values()), "samples" in code.names)

    def _translated(self, code: _code.Code, kinds: dict[str, Any]) -> _translation.Program:
        for name, reason in _REFUSED.items():
            if place := code.place_of(name):
                raise self._refusal(place, reason)
        try:
            return _translation.translate(code, kinds, self.recorded)
        except Exception as error:  # Numba raises many kinds
            text = _COLOUR.sub("", str(error))
            raise self._refusal(_place(text, code), _reason(text)) from None

    def _refusal(self, place: tuple[str, int], reason: str) -> TypeError:
        where, line = f"{Path(place[0]).name}, line {place[1]}", linecache.getline(*place).strip()
        head = f"Cannot compile {_names.of_object(self.rule)} ({where}): {reason}"
        return TypeError(f"{head}\n    {line}" if line else head)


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
    outer = *_code.outer_values(function).values(), *(function.__defaults__ or ())
    return function.__code__, tuple(_frozen(code, value) for value in outer)


def _frozen(code: _code.Code, value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    if isinstance(value, tuple):
        return tuple(map(functools.partial(_frozen, code), value))
    if inspect.ismodule(value) and code.is_users(value):
        named = (vars(value)[name] for name in sorted(code.names & vars(value).keys()))
        return tuple(_frozen(code, v) for v in named if not inspect.ismodule(v))
    return _code.plain(value).__code__ if code.is_helper(value) else repr(value)


def _place(text: str, code: _code.Code) -> tuple[str, int]:
    """The first of the user's lines in Numba's pages of text, or else where `direction` begins."""
    files = {Path(f.__code__.co_filename).name: f.__code__.co_filename for f in code.functions}
    for file, number in _PLACE.findall(text):
        if Path(file).name in files:
            return files[Path(file).name], int(number)
    direction = code.functions[0].__code__
    return direction.co_filename, direction.co_firstlineno


def _reason(text: str) -> str:
    if ours := _OURS.search(text):
        return ours[0]
    if call := re.search(r">>> (.*)", text):
        return "Numba has no " + re.sub(r"Literal\[\w+\]\((.*?)\)", r"\1", call[1]) + "."
    lines = (line.strip() for line in text.splitlines())
    reason = next((line for line in lines if line and not line.startswith(_FILLER)), "")
    reason = re.sub(r" of type Seen\(.*", " of seen.", reason)
    if reason.endswith("of type none"):  # no number or array was ever assigned
        return f"{reason}. {_translation.STATE}"
    return re.sub(r"Module\(<module ('.*?').*", r"module \1, which Numba does not support.", reason)
