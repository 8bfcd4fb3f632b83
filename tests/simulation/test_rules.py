"""A user's rule in the compiled loop: as Python in several lanes, and through `compiled`."""

import dataclasses
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.linalg import aslinearoperator

import noisyqn as nq
from asv_benchmarks.suite.literature import BFGS, HestenesStiefel
from noisyqn._support._user_file import describe
from noisyqn.methods import _methods
from noisyqn.simulation._drivers import Lockstep
from noisyqn.simulation._plan import Plan
from noisyqn.simulation._reduction import Reducer
from qncore.simulation import loop

PROBLEM = nq.problems.random_quadratic(n=14, condition=20)
NOISE = nq.noise.Gaussian(std=0.3)
OPTIONS = {"noise": NOISE, "maxiter": 10, "trace": True}
THRESHOLD = 0.5


def planned(method, tol=None):
    return Plan.checked(PROBLEM, _methods.resolve(method), NOISE, 20, tol, 10)


def curved(s, y):
    return s @ y > THRESHOLD * (s @ s)


class Broyden:
    """It uses all that a rule can see, and each kind of attribute."""

    recorded = ("skipped", "spread", "last")
    rotation_invariant = True

    def __init__(self, weight=1.0):
        self.weight, self.unused = weight, None
        self.W, self.last, self.skipped, self.spread = None, None, 0, 0

    @property
    def share(self):
        return self.weight / 2

    def keep(self, x, g):
        self.x, self.g = x, g

    def update(self, s, y):
        u = (s - self.W @ y) / (s @ y)
        for i in range(len(s)):
            self.W[i] += self.share * u[i] * s

    def direction(self, seen):
        g, p = seen.g, seen.p_previous
        self.spread += seen.samples[0] @ g
        if self.unused is not None:
            g = self.unused @ g
        if self.W is None:
            self.W = np.eye(len(g))
        if p is not None:
            s, y = seen.x - self.x, g - self.g
            self.last = seen.alpha_previous
            if curved(s, y):
                self.update(s, y)
            else:
                self.skipped += 1
            p[:] = np.nan  # what a rule sees is its own
        self.keep(seen.x, g)
        return -(self.W @ g)


def test_a_rule_sees_x_and_records_its_numbers():
    result = nq.simulate(PROBLEM, Broyden(), **OPTIONS)
    s, y = np.diff(result.trace.x, axis=0), np.diff(result.trace.g, axis=0)
    skips = [0] + [not curved(*pair) for pair in zip(s, y, strict=True)]
    np.testing.assert_array_equal(result.recorded["skipped"], np.cumsum(skips))
    np.testing.assert_array_equal(result.recorded["last"], [np.nan, *result.trace.alpha[:-1]])
    assert "recorded: skipped = " in repr(result)


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_a_compiled_rule_gives_the_numbers_of_its_python_form(weight):
    rule = Broyden(weight)
    python, fast = (nq.simulate(PROBLEM, form, **OPTIONS) for form in (rule, nq.compiled(rule)))
    np.testing.assert_allclose(fast.trace.p, python.trace.p, rtol=1e-7, atol=1e-9)
    for name in rule.recorded:
        np.testing.assert_allclose(fast.recorded[name], python.recorded[name], rtol=1e-7)
    assert rule.W is None


@pytest.mark.parametrize("form", [lambda rule: rule, nq.compiled], ids=["Python", "compiled"])
def test_lanes_change_no_bit_even_if_some_stop_early(form):
    plan = planned(form(Broyden()), tol=0.6)
    assert plan.lanes > 1
    together = Lockstep(plan, range(9))
    together.finish()
    assert len(set(together.memory.state["step"])) > 1
    for seed in range(9):
        alone = nq.simulate(PROBLEM, plan.method, noise=NOISE, tol=0.6, maxiter=10, seed=seed)
        np.testing.assert_array_equal(together.run.norms[seed, : alone.nit + 1], alone.grad_norms)
        assert together.recorded(seed)["spread"] == alone.recorded["spread"][-1]


def test_runs_of_a_rule_with_state_outside_itself_do_not_take_turns():
    log = []

    class InTheClass(HestenesStiefel):
        pairs = []  # noqa: RUF012

        def direction(self, seen):
            self.pairs.append(seen.g)

    class InAClosure:
        def direction(self, seen):
            log.append(seen.g)

    class ThroughItsType:
        def direction(self, seen):
            type(self).last = seen.g

    class Wrapper:
        def __init__(self):
            self.inner = InTheClass()

        def direction(self, seen):
            return self.inner.direction(seen)

    shared = InTheClass(), InAClosure(), ThroughItsType(), Wrapper()
    assert [planned(rule).lanes for rule in shared] == [1] * 4
    assert planned(BFGS()).lanes > 1


def test_an_observation_is_still_a_dataclass():
    class Doubled:
        def direction(self, seen):
            changed = dataclasses.replace(seen, g=2 * seen.g)
            assert isinstance(changed, nq.Observation)
            assert repr(seen).startswith("Observation(step=")
            return -changed.g + 0 * changed.x + 0 * changed.samples[0]

    trace = nq.simulate(PROBLEM, Doubled(), **OPTIONS).trace
    np.testing.assert_array_equal(trace.p, -2 * trace.g)


def test_a_compiled_rule_works_everywhere_and_leaves_the_loop_as_it_is():
    nq.simulate(PROBLEM, "cg")
    forms, fast = len(loop.iterate.signatures), nq.compiled(Broyden())
    expected = [nq.simulate(PROBLEM, fast, **OPTIONS, seed=seed).x for seed in range(4)]
    assert len(loop.iterate.signatures) == forms
    sent = pickle.loads(pickle.dumps(fast))
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(lambda seed: nq.simulate(PROBLEM, sent, **OPTIONS, seed=seed).x, range(4))
    np.testing.assert_array_equal(list(found), expected)
    operator = nq.Quadratic(aslinearoperator(PROBLEM.H), PROBLEM.c)
    np.testing.assert_allclose(nq.simulate(operator, fast, **OPTIONS).x, expected[0], rtol=1e-7)
    assert nq.verify(fast, properties="like", like=Broyden(), examples=3).passed
    data = nq.study.run(PROBLEM, fast, NOISE, 4, maxiter=10, progress=False)
    norms = [np.linalg.norm(PROBLEM.gradient(x)) for x in expected]
    np.testing.assert_allclose(data.grad_norm.values[0, 0, 0, :, -1], norms, rtol=1e-9)


def test_only_a_rule_that_declares_invariance_is_reduced():
    plans = [planned(rule) for rule in (Broyden(), nq.compiled(Broyden()), HestenesStiefel())]
    python, fast, undeclared = map(Reducer(plans, 1000).reduce, plans)
    assert (python.reduced, fast.reduced, undeclared.reduced) == (True, True, False)
    runs = [Lockstep(plan, range(3)) for plan in (python, fast)]
    for run in runs:
        run.finish()
    alone = nq.simulate(python.problem, Broyden(), **OPTIONS).grad_norms
    np.testing.assert_allclose([run.run.norms[0] for run in runs], [alone, alone], rtol=1e-7)


class Indexed:
    def __init__(self, stride):
        self.stride, self.factors = stride, np.ones(3)

    def direction(self, seen):
        return -THRESHOLD * self.factors[seen.step * self.stride] * seen.g


def test_an_index_out_of_range_raises_with_its_line():
    with pytest.raises(IndexError, match="index 1000000000 is out of bounds") as caught:
        nq.simulate(PROBLEM, nq.compiled(Indexed(10**9)))
    line = Indexed.direction.__code__.co_firstlineno + 1
    assert describe(caught.value).endswith(f"(test_rules.py, line {line})")


def test_a_changed_global_variable_is_not_missed(monkeypatch):
    fast = nq.compiled(Indexed(0))
    monkeypatch.setitem(globals(), "THRESHOLD", np.nan)
    assert nq.simulate(PROBLEM, fast, maxiter=3).restarts == 3


def test_the_arrays_of_a_compiled_rule_are_freed():
    class Watched(np.ndarray):
        def __deepcopy__(self, _):
            copies.append(weakref.ref(copy := np.ones(3)))
            return copy

    prepared, copies = nq.compiled(Indexed(0)).prepare(), []
    first = [v.view(Watched) if isinstance(v, np.ndarray) else v for v in prepared.first]
    states = np.zeros(2, np.intp)
    dataclasses.replace(prepared, first=tuple(first)).start(states)
    assert [copy() is None for copy in copies] == [False, False]
    del states
    gc.collect()
    assert [copy() is None for copy in copies] == [True, True]


class Faulty:
    pairs, m = [], 0.0

    def library(self, seen):
        return scipy.linalg.solve(self.m, seen.g)

    def container(self, seen):
        self.pairs.append(seen.g)

    def reflection(self, seen):
        return hasattr(self, "W")

    def two_types(self, seen):
        self.m = seen.g

    def typo(self, seen):
        return seen.gradient

    def inherited(self, seen):
        return super().direction(seen)

    def unchecked(self, seen):
        return seen.g.flat[seen.step]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("library", "module 'scipy.linalg', which Numba does not support"),
        ("container", "self.pairs is a list"),
        ("reflection", "In place of hasattr"),
        ("two_types", "it may start as None"),
        ("typo", "'gradient' of seen"),
        ("inherited", "does not support super()"),
        ("unchecked", "use .ravel()"),
    ],
)
def test_what_cannot_be_compiled_gets_a_short_error_with_the_line(name, reason):
    method = getattr(Faulty, name)
    with pytest.raises(TypeError) as caught:
        nq.compiled(type("Mine", (Faulty,), {"direction": method})())
    head, source = str(caught.value).splitlines()
    line = method.__code__.co_firstlineno + 1
    assert head.startswith(f"Cannot compile Mine (test_rules.py, line {line}): ")
    assert reason in head
    assert "self" in source or "seen" in source


def test_bad_declarations():
    with pytest.raises(TypeError, match=r"pass BFGS\(\)"):
        nq.compiled(BFGS)
    rule = Broyden()
    rule.recorded = ("skiped",)
    with pytest.raises(ValueError, match="Did you mean 'skipped'"):
        nq.simulate(PROBLEM, rule)
    rule.recorded = "W"
    with pytest.raises(TypeError, match="must be one number"):
        nq.simulate(PROBLEM, rule)
    rule.recorded = [np.ones(2)]  # a log of its own
    assert nq.simulate(PROBLEM, rule, maxiter=1).recorded == {}


@pytest.mark.parametrize(
    ("method", "options", "advice"),
    [
        ("lm-ccqn", {"samples": 10**9}, "; lower samples.$"),
        ("lm-ccqn:window=1000000", {}, "; lower its option window"),
        ("l-bfgs:memory=1000000", {}, "; lower its option memory"),
        ("ccqn", {}, "; lower maxiter, or use a limited-memory method"),
    ],
)
def test_running_out_of_memory_names_what_would_help(method, options, advice):
    problem = nq.Quadratic(scipy.sparse.eye_array(10**6), np.ones(10**6))
    with pytest.raises(MemoryError, match=advice):
        nq.simulate(problem, method, noise=NOISE, maxiter=10**6, **options)
