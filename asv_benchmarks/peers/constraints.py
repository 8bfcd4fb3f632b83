"""`minimize` with linear constraints or an L1 penalty, beside its limit and projected SGD."""

import numpy as np

from asv_benchmarks.suite import constraints
from asv_benchmarks.suite.constrained_cases import CASES
from asv_benchmarks.suite.drawn_constraints import KINDS, Constrained
from asv_benchmarks.suite.timing import table

FIRST = 10_000  # no seed from here on was used to design the method


def _drawn(count: int) -> list[tuple[object, ...]]:
    problems = [Constrained(seed) for seed in range(FIRST, FIRST + count)]
    scores, kinds = constraints.scores(problems), np.array([p.kind for p in problems])
    groups = {kind: scores[kinds == kind] for kind in KINDS} | {"all": scores}
    return [(k, len(s), float(np.median(s)), int((s > 15).sum())) for k, s in groups.items()]


def _case(name: str) -> tuple[object, ...]:
    case, seeds = CASES[name](), range(FIRST, FIRST + 7)
    ours, sgd = constraints.median_gap(case, seeds), case.tuned_sgd(seeds, constraints.EVALUATIONS)
    return name, len(case.x0), ours, sgd, ours / sgd


def main() -> None:
    table(("drawn", "problems", "median score", "above 15"), _drawn(200))
    table(("f − f*", "n", "ours", "tuned SGD", "ratio"), map(_case, CASES))
    missed, zeros = constraints.zeros_missed(range(FIRST, FIRST + 50))
    rows = [
        ("clear zeros of 50 lassos that were found", f"{zeros - missed:,} of {zeros:,}"),
        ("own time on a simplex, over bounds alone", constraints.simplex_over_bounds(9)),
    ]
    table(("measure", "value"), rows)
