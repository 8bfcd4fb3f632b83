"""The table "Nonlinear studies" of docs/performance.md."""

from asv_benchmarks.suite.throughput import PROBLEMS, microseconds, two_workers_over_one
from asv_benchmarks.suite.timing import table


def main() -> None:
    times = [microseconds(problem) for problem in PROBLEMS]
    rows = [(name, *(found[name] for found in times)) for name in times[0]]
    rows.append(("gain from a second worker", *(1 / two_workers_over_one(p) for p in PROBLEMS)))
    table(("µs a call", *PROBLEMS), rows)
