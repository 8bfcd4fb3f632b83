"""The table of docs/verify.md: every mutant of a dozen right rules."""

import noisyqn as nq
from asv_benchmarks.suite import literature, mutation
from asv_benchmarks.suite.timing import table


def main() -> None:
    rows, missed = [], []
    for rule in literature.RULES:
        passes = nq.verify(rule(), properties=rule.properties, like=rule()).passed
        found = mutation.tally(list(mutation.mutants(rule)))
        count = len(found.counted)
        caught = count - len(found.missed_alone), count - len(found.missed_with_like)
        rows.append((rule.__name__, passes, found.set_aside, count, *caught))
        missed += [f"Missed alone: {mutant.change}" for mutant in found.missed_alone]
        missed += [f"MISSED WITH like=: {mutant.change}" for mutant in found.missed_with_like]
    print("\n".join(missed))
    total = "all", *(sum(column) for column in list(zip(*rows, strict=True))[1:])
    table(("rule", "passes", "set aside", "mutants", "caught", "with like="), [*rows, total])
