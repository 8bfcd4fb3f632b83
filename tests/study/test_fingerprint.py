"""An edit to anything that a user's code depends on changes its fingerprint, and no other does."""

import linecache
import runpy

import pytest

import noisyqn as nq
from noisyqn._support import _fingerprint

CODE = """
import dataclasses, functools, numba, numpy as np
RATE, RATES, DATA, calls, log = 1, [1], np.array([1.0]), 0, []
def helper(x, shift=1): return x + shift + RATE
@numba.njit
def fast(x): return x * 1
class Base:
    power = 1
    def inherited(self): return 1
@dataclasses.dataclass
class Settings:
    depth: int = 1
class Slotted:
    __slots__ = ("size",)
    def __init__(self): self.size = 1
class Rule(Base):
    pair, made = (0, 1), 0
    def __init__(self):
        self.steps, self.settings, self.other = {"first": [1]}, Settings(), Slotted()
        self.bound = functools.partial(helper, shift=1)
    @staticmethod
    def static(): return 1
    @property
    def seen(self): return -1
    def direction(self, seen):
        global calls  # a comment
        calls += 1; log.append(calls); Rule.made += 1
        return helper(fast(RATES[0])) * DATA * (lambda: 1)()
"""
ONES = [i for i, c in enumerate(CODE) if c == "1"]


def rule_of(code, folder):
    (folder / "rule.py").write_text(code)
    linecache.clearcache()
    return runpy.run_path(str(folder / "rule.py"))["Rule"]()


def test_every_edit_of_a_number_is_noticed(tmp_path):
    edits = [CODE, *(f"{CODE[:i]}2{CODE[i + 1 :]}" for i in ONES)]
    assert len({_fingerprint.of(rule_of(code, tmp_path)) for code in edits}) == len(edits) > 15


def test_comments_layout_and_logs_are_not(tmp_path):
    first = _fingerprint.of(rule := rule_of(CODE, tmp_path))
    rule.direction(None)
    assert _fingerprint.of(rule) == first
    assert _fingerprint.of(rule_of("\n" + CODE.replace("a comment", ""), tmp_path)) == first


@pytest.mark.parametrize("text", ["lambda x: x + {}", "(lambda k: lambda x: x + k)({})"])
def test_code_without_a_source_is_known_too(text):
    assert len({_fingerprint.of(eval(text.format(k), {})) for k in (1, 2, 1)}) == 2


def test_our_own_code_is_no_part_of_it(monkeypatch):
    def solver(oracle):
        return nq.minimize(oracle.gradient, oracle.x0)

    read = []
    monkeypatch.setattr(_fingerprint, "_text", lambda code, _: (read.append(code), set()))
    nq.study.run("random:n=2", solver, seeds=1, maxiter=1)
    assert set(read) == {solver.__code__}
