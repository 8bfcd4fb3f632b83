"""Rules drawn from a grammar of ordinary NumPy give the same numbers compiled as in Python."""

import random
import re
import runpy

import numpy as np
import pytest

import noisyqn as nq

PROBLEM = nq.problems.random_quadratic(n=5, condition=10)

# Each <symbol> is replaced by one of its forms. The first list of each ends the descent.
GRAMMAR = {
    "integer": (
        ["k", "n", "2", "3", "self.count"],
        [
            *("(<integer> + <integer>)", "(<integer> - <integer>)", "<integer> * <integer>"),
            *("(-<integer> // 2)", "(-<integer> % 3)", "min(<integer>, 4)", "<integer> ** 2"),
            *("2 ** (k + 1)", "int(<number>)", "round(<number>)"),
        ],
    ),
    "number": (
        ["0.5", "self.rate", "g[0]", "g[-1]", "W[1, 2]"],
        [
            *("<integer> / 7", "(<vector> @ <vector>)", "<vector>.mean()", "<matrix>.max()"),
            *("np.linalg.norm(<vector>)", "max(<number>, <number>)", "np.trace(<matrix>)"),
            *("(<number> if <number> > 0.1 else <integer>)", "0.9 ** k", "2 ** -k", "7 ** (9 * k)"),
            *("(<number> % 0.37)", "np.sum(<vector> > 0.1)", "<vector>.std()"),
        ],
    ),
    "vector": (
        ["g", "g[::-1]", "self.m", "self.m[::-1]", "seen.x", "W[0]", "W[:, 1]", "S[0]"],
        [
            *("(<vector> + <vector>)", "(<vector> * <vector>)", "(<number> * <vector>)"),
            *("(<vector> / (1 + <vector> ** 2))", "(<matrix> @ <vector>)", "np.tanh(<vector>)"),
            *("np.maximum(<vector>, <number>)", "np.sqrt(np.abs(<vector>))", "S.sum(axis=0)"),
            *("np.where(<vector> > 0.1, <vector>, <number>)", "np.cumsum(<vector>)"),
            *(
                "np.roll(<vector>, 1)",
                "np.diag(<matrix>).copy()",
                "halved(<vector>)",
                "self.decayed()",
            ),
        ],
    ),
    "matrix": (
        ["W", "W.T", "W[::-1]"],
        ["np.outer(<vector>, <vector>)", "(<matrix> - <matrix>)", "(<matrix> * <vector>)"],
    ),
    "update": (["+=", "-=", "*="], []),
    "statement": (
        [],
        [
            *("g <update> <vector>", "self.m <update> <vector>", "W <update> <matrix>"),
            *("W <update> <vector>", "S <update> <vector>", "W[1] <update> <vector>"),
            *("g[1:] <update> <vector>[:-1]", "self.m = <vector>", "g = <vector>"),
            *(
                "self.rate <update> <number>",
                "self.count <update> <integer>",
                "g[k % n] = <number>",
            ),
            *("np.subtract(<vector>, <vector>, g)", "g, self.m = <vector>, <vector>"),
            *("g <update> <number>", "g[g > 0.1] <update> <number>"),
        ],
    ),
}

RULE = """
import numpy as np

def halved(v):
    v *= 0.5
    return v

class Drawn:
    line_search, recorded = "none", ("rate", "count")

    def __init__(self, line):
        self.line, self.m, self.rate, self.count = line, np.linspace(-1, 2, 5), 0.7, 1

    def decayed(self):
        self.m *= 0.9
        return self.m

    def direction(self, seen):
        g, S, k, n = seen.g, seen.samples, seen.step, len(seen.g)
        W = np.outer(g, self.m)
{}
        return -0.01 * (g + self.m + W[1] + W[-1] + S[-1]) / (1 + g @ g + self.m @ self.m)
"""


def drawn(rng, symbol, depth):
    ends, forms = GRAMMAR[symbol]
    form = rng.choice(forms if not ends or (forms and depth and rng.random() < 0.6) else ends)
    return re.sub(r"<(\w+)>", lambda part: drawn(rng, part[1], max(depth - 1, 0)), form)


def numbers(rule):
    with np.errstate(all="ignore"):
        run = nq.simulate(PROBLEM, rule, noise="gaussian:std=0.5", maxiter=5, trace=True)
    return np.c_[run.trace.p, *run.recorded.values()]


def check(path, seed, count):
    """One class holds all the statements, to be compiled once. Each object runs one of them."""
    rng = random.Random(seed)
    lines = [drawn(rng, "statement", 3) for _ in range(count)]
    branches = (f"        if self.line == {i}:\n            {text}" for i, text in enumerate(lines))
    path.write_text(RULE.format("\n".join(branches)))
    kind = runpy.run_path(str(path))["Drawn"]
    for i, line in enumerate(lines):
        try:
            found = numbers(nq.compiled(kind(i)))
        except TypeError as error:
            # Only a guard may refuse. If the trial has to, the grammar has found a new departure.
            if not (re.search("64 bits", str(error)) and str(error).endswith(line)):
                raise
        else:
            np.testing.assert_allclose(found, numbers(kind(i)), 1e-9, 1e-12, err_msg=line)


def test_a_few_drawn_statements(tmp_path):
    check(tmp_path / "drawn.py", seed=0, count=2)


@pytest.mark.slow
def test_many_drawn_statements(tmp_path):
    check(tmp_path / "drawn.py", seed=1, count=12)
