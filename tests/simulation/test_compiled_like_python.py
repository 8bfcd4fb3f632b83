"""Where Numba departs from Python, a compiled rule gives Python's result or is refused.

Compiling is slow, so one class holds many cases, and its attribute `case` chooses among them.
"""

import inspect
import math
import random
import types

import numpy as np
import pytest

import noisyqn as nq
from noisyqn.methods._comparison import STEPS

PROBLEM = nq.problems.random_quadratic(n=7, condition=20)
settings = types.ModuleType("settings")
settings.steps = types.ModuleType("settings.steps")
settings.steps.settings, settings.steps.RATE = settings, 0.5


def directions(rule, maxiter=4):
    noise = nq.noise.Gaussian(std=0.3)
    return nq.simulate(PROBLEM, rule, noise=noise, maxiter=maxiter, tol=0, trace=True).trace.p


def assert_like_python(rule, maxiter=4):
    expected = directions(rule, maxiter)
    np.testing.assert_allclose(directions(nq.compiled(rule), maxiter), expected, rtol=1e-9)


def assert_quotes(error, kind, text):
    """The message has the number and the text of the class's line that holds `text`."""
    lines, first = inspect.getsourcelines(kind)
    number = next(k for k, line in enumerate(lines, first) if text in line)
    assert f"(test_compiled_like_python.py, line {number})" in str(error)
    assert text in str(error).splitlines()[-1]


class Cases:
    def __init__(self, case, start=0):
        self.case, self.start = case, start


def tripled(v):
    v *= 3
    return v


class Overlapping(Cases):
    def direction(self, seen):
        g, S = seen.g, seen.samples
        W = np.outer(g, seen.x + 1)
        if self.case == "transpose":
            W += W.T
        elif self.case == "row":
            S -= S[0]
        elif self.case == "shift":
            g[1:] *= g[:-1]
        elif self.case == "out":
            np.add(g, g[::-1], g)
        elif self.case == "product":
            np.dot(W, g, g)
        elif self.case == "call":
            g = 2 * g + tripled(g)
        elif self.case == "backwards":
            g *= np.linalg.norm(g[::-1])
        elif self.case == "either" and seen.step:
            g = seen.g_previous
        elif self.case == "short" and seen.step == STEPS:
            big = np.zeros(2_000_000)
            big += g
        return -(g + W[-1] + S[-1])


@pytest.mark.slow
@pytest.mark.parametrize("case", ["transpose", "row", "shift", "out", "product", "call"])
def test_an_operand_is_read_before_it_is_overwritten(case):
    assert_like_python(Overlapping(case))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["backwards", "either"])
def test_a_reversed_view_and_an_array_from_either_branch(case):
    assert_like_python(Overlapping(case))


@pytest.mark.slow
def test_an_operand_of_another_length_raises_as_in_numpy():
    with pytest.raises(ValueError, match="could not be broadcast"):
        directions(nq.compiled(Overlapping("short")), STEPS + 1)


def applied(function, v):
    return function(v)


class Failing(Cases):
    def direction(self, seen):
        g, late = seen.g, seen.step == STEPS
        if self.case == "mask" and late:
            g = g * len(g[g[:3] > 0])
        elif self.case == "lambda" and late:
            g = g * applied(lambda v: v[len(v)], g)
        elif self.case == "along" and late:
            g = g * np.take_along_axis(g, np.array([len(g)]), axis=0)[0]
        elif self.case == "modulo" and late:
            g = g * (1 + len(g) % self.start)
        return -g


@pytest.mark.slow
@pytest.mark.parametrize("case", ["mask", "lambda", "along", "modulo"])
def test_what_fails_in_python_fails_compiled(case):
    with pytest.raises(ZeroDivisionError if case == "modulo" else IndexError):
        directions(nq.compiled(Failing(case)), STEPS + 1)


class Scalars(Cases):
    count = 1

    def direction(self, seen):
        k, factor = max(seen.step - self.start, 0), 1.0
        if self.case == "negative":
            factor = 2**-k
        elif self.case == "power":
            factor = 1e5 ** (1 / (10 ** (10 * k)))
        elif self.case == "product" and k:
            self.count *= 10**10
        elif self.case == "shift":
            factor = 1 / (1 << 40 * k)
        elif self.case == "floor":
            factor = 1 / math.floor(1e10**k)
        elif self.case == "random" and k:
            factor = np.random.rand()  # noqa: NPY002
        elif self.case == "standard random" and k:
            factor = random.random()
        elif self.case == "sound":
            factor = (-1) ** -k * 2**k / (k**2 + 1) + k % 2**3
        elif self.case == "truths":
            factor = 1 + ((seen.g[0] < 1e9) + (seen.g[1] < 1e9))
        elif self.case == "first step":
            factor = 1 / seen.step
        return -factor * seen.g


REFUSED = {
    "negative": "2**-k",
    "power": "10 ** (10 * k)",
    "product": "self.count *=",
    "shift": "1 << 40",
    "floor": "math.floor",
    "random": "np.random.rand",
    "standard random": "random.random",
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_would_differ_is_refused_with_its_line_whenever_it_is_reached(case):
    with pytest.raises(TypeError, match="Cannot compile Scalars") as at_once:
        nq.compiled(Scalars(case))
    late = nq.compiled(Scalars(case, start=STEPS))
    with pytest.raises(TypeError, match="would differ from Python") as in_the_run:
        directions(late, STEPS + 4)
    for caught in (at_once, in_the_run):
        assert_quotes(caught.value, Scalars, REFUSED[case])


def test_integers_that_fit_and_branches_that_are_not_taken_still_compile():
    assert_like_python(Scalars("sound"), maxiter=20)


def test_the_trial_finds_what_has_no_guard():
    """In NumPy, the sum of two truth values is their `or`."""
    with pytest.raises(TypeError, match=r"step 0 of a trial .* in Python but .* compiled"):
        nq.compiled(Scalars("truths"))
    with pytest.raises(TypeError, match="only Python raises ZeroDivisionError") as caught:
        directions(nq.compiled(Scalars("first step")))
    assert_quotes(caught.value, Scalars, "1 / seen.step")


class Sized(Cases):
    total = np.zeros(PROBLEM.n)

    def direction(self, seen):
        self.total += seen.g
        if self.case == "truths":
            return -seen.g * ((seen.g[0] < 1e9) + (seen.g[1] < 1e9))
        return -seen.g


@pytest.mark.slow
def test_a_rule_for_one_size_is_tried_at_that_size_and_keeps_its_state():
    fast = nq.compiled(Sized("truths"))
    with pytest.raises(TypeError, match="a trial with n = 7"):
        directions(fast)
    assert not Sized.total.any()


@pytest.mark.slow
def test_the_trial_allows_for_rounding():
    class Single:
        def direction(self, seen):
            g = seen.g.astype(np.float32)
            return -((g * 0.1 + 100) - 100)  # NumPy keeps single precision here; Numba does not

    np.testing.assert_allclose(
        directions(nq.compiled(Single()))[0], directions(Single())[0], atol=1e-5
    )


@pytest.mark.slow
def test_a_rule_that_seeds_itself_draws_numpys_numbers_and_leaves_the_users_alone():
    class Seeded:
        def direction(self, seen):
            if seen.step == 0:
                np.random.seed(3)  # noqa: NPY002
            return -seen.g * np.random.rand()  # noqa: NPY002

    np.random.seed(1)  # noqa: NPY002
    fast = nq.compiled(Seeded())
    assert np.random.rand() == np.random.RandomState(1).rand()  # noqa: NPY002
    python, compiled = (
        nq.study.run(PROBLEM, form, "gaussian:std=0.1", 3, maxiter=5, progress=False).grad_norm
        for form in (fast.users_rule, fast)
    )
    np.testing.assert_allclose(compiled.values, python.values, rtol=1e-9)


class Clipped:
    _rate = 1.0

    @property
    def rate(self):
        return self._rate

    @rate.setter
    def rate(self, value):
        self._rate = max(value, 0.2)

    def direction(self, seen):
        self.rate *= settings.steps.RATE
        return -self.rate * seen.g


def test_a_setter_is_called_and_a_submodules_constant_is_read_anew(monkeypatch):
    fast = nq.compiled(Clipped())
    for rate, expected in ((0.5, [0.5, 0.25, 0.2]), (0.9, [0.9, 0.81, 0.729])):
        monkeypatch.setattr(settings.steps, "RATE", rate)
        trace = nq.simulate(PROBLEM, fast, maxiter=3, trace=True).trace
        np.testing.assert_allclose(-trace.p[:, 0] / trace.g[:, 0], expected)


@pytest.mark.parametrize(
    ("members", "reason"),
    [
        ({"rate": property(Clipped.rate.fget)}, "is a property that cannot be assigned"),
        ({"__setattr__": lambda self, name, value: None}, "goes through __setattr__"),
        ({"__getattribute__": lambda s, n: object.__getattribute__(s, n)}, "__getattribute__"),
    ],
)
def test_other_hooks_on_attributes_are_refused(members, reason):
    with pytest.raises(TypeError, match=reason) as caught:
        nq.compiled(type("Hooked", (Clipped,), members)())
    assert_quotes(caught.value, Clipped, "self.rate *=")


def test_a_float_does_not_go_into_an_array_of_integers():
    class Counts:
        def direction(self, seen):
            counts = np.arange(len(seen.g))
            counts += seen.g
            return -seen.g * counts

    with pytest.raises(TypeError, match="make that one of floats") as caught:
        nq.compiled(Counts())
    assert_quotes(caught.value, Counts, "counts +=")
