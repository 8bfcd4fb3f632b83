"""The time that `minimize` itself takes for an evaluation, beside Adam's."""

from asv_benchmarks.suite import own_time
from asv_benchmarks.suite.timing import table


def main() -> None:
    for evaluations in 300, 3000:
        times = ((n, *own_time.microseconds(n, evaluations)) for n in own_time.SIZES)
        rows = ((f"n = {n:,}", ours, adam, ours / adam) for n, ours, adam in times)
        table((f"own µs, N = {evaluations:,}", "minimize", "Adam", "ratio"), rows)
