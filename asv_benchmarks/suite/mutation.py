"""What share of wrong rules `verify` catches. Each is a right rule with one thing changed."""

import ast
import copy
import inspect
import itertools
import random
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import numpy as np

import noisyqn as nq

from . import literature

EXAMPLES = 20

_OPERATORS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult}
# Each operand, and the one that is most easily written in its place.
_SLIPS = {
    "g": "seen.g_previous",
    "b": "seen.g",
    "y": "seen.g",
    "s": "seen.p_previous",
    "p": "seen.alpha_previous * seen.p_previous",
    "v": "y",
    "gamma": "omega",
    "omega": "gamma",
    "V.T": "V",
    "seen.g_previous": "seen.g",
}


def _changes(node: ast.AST) -> Iterator[ast.expr]:
    """A wrong sign, a wrong operand, or a wrong or missing factor."""
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        yield ast.BinOp(node.left, _OPERATORS[type(node.op)](), node.right)
        if isinstance(node.op, ast.Sub):
            yield ast.BinOp(node.right, node.op, node.left)
        elif not isinstance(node.op, ast.Add):
            yield node.right if isinstance(node.op, ast.Mult) else node.left
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        yield node.operand
    elif isinstance(node, ast.Constant) and type(node.value) in (int, float) and node.value:
        yield ast.Constant(2 * node.value)
    elif isinstance(getattr(node, "ctx", None), ast.Load) and ast.unparse(node) in _SLIPS:
        yield ast.parse(_SLIPS[ast.unparse(node)], mode="eval").body


class Mutant(NamedTuple):
    right: type
    wrong: type
    change: str


def mutants(right: type) -> Iterator[Mutant]:
    tree = ast.parse(inspect.getsource(right))
    for place, node in enumerate(ast.walk(tree)):
        for change in _changes(node):
            changed = copy.deepcopy(tree)
            target = list(ast.walk(changed))[place]
            target.__class__, target.__dict__ = type(change), dict(vars(change))
            names = dict(vars(literature))
            exec(ast.unparse(changed), names)
            text = f"{right.__name__}, line {node.lineno}: {ast.unparse(node)}"
            yield Mutant(right, names[right.__name__], f"{text} -> {ast.unparse(change)}")


class _Beside:
    """Takes the right rule's directions in a simulation, and raises where the wrong one differs."""

    def __init__(self, mutant: Mutant, search: str) -> None:
        self.right, self.wrong = mutant.right(), mutant.wrong()
        self.line_search = getattr(self.right, "line_search", search)

    def direction(self, seen: nq.Observation) -> np.ndarray:
        p, other = self.right.direction(seen), self.wrong.direction(seen)
        if np.isfinite(p).all() and not np.linalg.norm(other - p) <= 1e-6 * np.linalg.norm(p):
            raise ValueError("They differ.")
        return p


def changes_a_direction(mutant: Mutant) -> bool:
    """Judged in ordinary simulations, without `verify`. Raising counts as a change."""
    problems, sizes = ("random:n=5", "random:n=30", "random:n=12,condition=1e3"), (1e-3, 0.1, 10.0)
    try:
        for problem, std, search in itertools.product(problems, sizes, ("secant", "exact")):
            nq.simulate(problem, _Beside(mutant, search), noise=f"gaussian:std={std}", maxiter=60)
    except Exception:
        return True
    return False


def is_caught(mutant: Mutant, *, like: bool) -> bool:
    """By `like` alone, or else by the properties that the right rule has."""
    options: dict[str, Any] = {"like": mutant.right()} if like else {}
    found = (
        nq.verify(mutant.wrong(), properties=name, examples=EXAMPLES, **options).checks[name]
        for name in (["like"] if like else mutant.right.properties)
    )
    return any(check.failure for check in found)


class Tally(NamedTuple):
    set_aside: int
    counted: list[Mutant]
    missed_alone: list[Mutant]
    missed_with_like: list[Mutant]


def tally(some: list[Mutant]) -> Tally:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        counted = list(filter(changes_a_direction, some))
        missed = ([m for m in counted if not is_caught(m, like=like)] for like in (False, True))
        return Tally(len(some) - len(counted), counted, *missed)


def sample(count: int) -> list[Mutant]:
    every = [mutant for rule in literature.RULES for mutant in mutants(rule)]
    return random.Random(0).sample(every, count)


class Mutation:
    params: ClassVar = [False, True]
    param_names: ClassVar = ["like"]
    timeout = 600

    def setup_cache(self) -> dict[bool, float]:
        found = tally(sample(100))
        missed = {False: found.missed_alone, True: found.missed_with_like}
        return {like: len(missed[like]) / len(found.counted) for like in missed}

    def track_share_missed(self, shares: dict[bool, float], like: bool) -> float:
        return shares[like]

    track_share_missed.unit = "share of mutants"
