"""The table "Your own rule" of docs/performance.md."""

from asv_benchmarks.suite.rules import microseconds
from asv_benchmarks.suite.timing import one_core, table

ROWS = {
    "built in": "the built-in `cg`",
    "secant": "the same with `line_search=secant`",
    "compiled": "the rule through `nq.compiled`",
    "NumPy": "the rule by hand in batched NumPy",
    "Python": "the rule as Python",
    "own": "of which its own `direction`",
}


def main() -> None:
    with one_core():
        times = microseconds(rounds=15)
    table(("work", "µs"), ((name, times[key]) for key, name in ROWS.items()))
