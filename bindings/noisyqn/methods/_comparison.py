"""Run a rule as Python and as machine code on one short noisy history, to see that they agree.

This catches the departures of Numba from Python that have no guard.
"""

import contextlib
import copy
import random
import re
import traceback
from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from noisyqn._support._checks import Array
from noisyqn.methods import _code, _copies
from noisyqn.methods._guards import DiffersError, Place
from noisyqn.methods._rule import Observation

STEPS, _SAMPLES = 12, 20
_NOISE = 0.5  # of one sample; the later steps are all noise, so curvatures take both signs
_CLOSE = 1e-9
# A larger difference is put down to rounding if nudging what the rule sees causes as much.
_NUDGE, _NUDGE_IN_SINGLE_PRECISION, _NUDGES, _MARGIN = 1e-7, 1e-4, 8, 10
_MATH = re.compile("math domain|expected a")  # how `math` says that it would return NaN

Form = Callable[[Observation], Array]  # gives the direction, and then the recorded numbers


class Comparison:
    def __init__(self, rule: Any, code: _code.Code, recorded: tuple[str, ...], n: int) -> None:
        self.rule, self.code, self.recorded, self.n = rule, code, recorded, n
        kinds = {str(getattr(member, "dtype", "")) for member in code.members.values()}
        single = {"float32", "single", "astype"} & (code.names | kinds)
        self.nudge = _NUDGE_IN_SINGLE_PRECISION if single else _NUDGE
        self.history: list[Observation] = []
        self.expected: list[Array] = []
        self.error: Exception | None = None  # from Python, for the last of the history

    def require_agreement(self, prepared: Any, *, is_real_size: bool) -> None:
        """Raise a `DiffersError`. If n is only a guess, an error in Python proves nothing."""
        with np.errstate(all="ignore"), _random_state_kept():
            self._run_python()
            compiled = self._compiled_form(prepared)
            for seen, expected in zip(self.history, self.expected, strict=False):
                try:
                    found = compiled(seen)
                except DiffersError:
                    raise
                except Exception as error:
                    if not np.isfinite(expected[: self.n]).all():
                        return  # Numba's linear algebra raises where NumPy's returns NaN
                    raise self._differs(seen, f"only compiled code raises {error!r}") from None
                self._require_close(seen, expected, found)
            if self.error is not None and is_real_size:
                self._require_failure(compiled, self.error)

    def _python_form(self) -> Form:
        rule = copy.deepcopy(self.rule)
        for name, value in self.code.members.items():
            if isinstance(value, np.ndarray) and name not in self.code.own:
                # An array of the class is shared by its objects, and must stay as it is.
                getattr(rule, "__dict__", {})[name] = value.copy()

        def form(seen: Observation) -> Array:
            p = _copies.checked_direction(rule.direction(_nudged(seen, np.copy)), self.n)
            return np.r_[p, _copies.recorded_numbers(rule, self.recorded)]

        return form

    def _compiled_form(self, prepared: Any) -> Form:
        states = np.zeros(1, np.intp)
        prepared.start(states)

        def form(seen: Observation) -> Array:
            before, p = (
                np.zeros(self.n) if v is None else v.copy()
                for v in (seen.g_previous, seen.p_previous)
            )
            row, alpha = np.full(len(self.recorded), np.nan), seen.alpha_previous or 0.0
            arrays = seen.g, before, p, seen.x, seen.samples, row
            prepared.program.step(states[0], seen.step, alpha, *arrays)
            return np.r_[p, row]

        return form

    def _run_python(self) -> None:
        """Minimise a diagonal quadratic along the rule's directions, with an exact search."""
        rng, n = np.random.default_rng(0), self.n
        h, x = rng.uniform(0.5, 4, n), rng.standard_normal(n)
        count = _SAMPLES if "samples" in self.code.names else 1
        before: Any = None
        p: Any = None
        alpha = None
        form = self._python_form()
        for step in range(STEPS):
            samples = h * x + _NOISE * rng.standard_normal((count, n))
            g = samples.mean(axis=0)
            self.history.append(Observation(step, g, before, p, alpha, samples.copy, x))
            try:
                self.expected.append(form(self.history[-1]))
            except Exception as error:
                self.error = error
                return
            p = self.expected[-1][:n]
            p = p if 0 < p @ (h * p) < np.inf else -g
            alpha = float(-(h * x) @ p / (p @ (h * p)))
            before, x = g, x + alpha * p

    def _require_close(self, seen: Observation, expected: Array, found: Array) -> None:
        scale = np.abs(np.nan_to_num(expected, posinf=0, neginf=0))
        scale[: self.n] = scale[: self.n].max()
        gap = _gap(found, expected)
        if (gap <= _CLOSE * scale).all():
            return
        allowed = _MARGIN * np.maximum(self._sensitivity(seen.step), self.nudge * scale)
        if (wrong := np.flatnonzero(gap > allowed)).size:
            i = wrong[0]
            what = f"p[{i}]" if i < self.n else self.recorded[i - self.n]
            fact = f"{what} is {expected[i]:.9g} in Python but {found[i]:.9g} compiled"
            raise self._differs(seen, fact)

    def _sensitivity(self, step: int) -> Array:
        """How far Python's numbers at that step move when all that the rule sees is nudged."""
        rng, most = np.random.default_rng(1), np.zeros_like(self.expected[step])

        def nudge(v: Array) -> Array:
            return v * (1 + self.nudge * rng.standard_normal(v.shape))

        for _ in range(_NUDGES):
            form = self._python_form()
            with contextlib.suppress(Exception):
                found = [form(_nudged(seen, nudge)) for seen in self.history[: step + 1]]
                most = np.maximum(most, _gap(found[-1], self.expected[step]))
        most[: self.n] = most[: self.n].max()
        return most

    def _require_failure(self, compiled: Form, error: Exception) -> None:
        """Python has raised. Unless chance numbers are to blame, compiled code must raise too."""
        by_chance = isinstance(error, ArithmeticError | np.linalg.LinAlgError)
        if self.history[-1].step and (by_chance or _MATH.match(str(error))):
            return
        try:
            compiled(self.history[-1])
        except Exception:
            return
        files = {function.__code__.co_filename for function in self.code.functions}
        frames = traceback.extract_tb(error.__traceback__)
        places = [(f.filename, f.lineno or 0) for f in frames if f.filename in files]
        raise self._differs(self.history[-1], f"only Python raises {error!r}", *places[-1:])

    def _differs(self, seen: Observation, fact: str, place: Place | None = None) -> DiffersError:
        reason = (
            f"At step {seen.step} of a trial with n = {self.n}, {fact}. Write that part in another "
            "way, or run the rule without compiling it."
        )
        return DiffersError(place or self.code.start, reason)


def _gap(a: Array, b: Array) -> Array:
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    return np.where(same, 0.0, np.nan_to_num(np.abs(a - b), nan=np.inf, posinf=np.inf))


def _nudged(seen: Observation, nudge: Callable[[Array], Array]) -> Observation:
    """The observation with arrays of its own, each made by `nudge`."""
    own: Any = (seen.g, seen.g_previous, seen.p_previous, seen.samples, seen.x)
    own = [v if v is None else nudge(v) for v in own]
    g, before, p, samples, x = cast(list[Array], own)
    return Observation(seen.step, g, before, p, seen.alpha_previous, lambda: samples, x)


@contextlib.contextmanager
def _random_state_kept() -> Iterator[None]:
    """A rule may seed the global generators, which the user's program draws from too."""
    numpys, pythons = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(numpys)  # noqa: NPY002
        random.setstate(pythons)
