"""The table of `drawn` for 20 problems of 2,000 to 10,000 variables, with one run each."""

from asv_benchmarks.peers import drawn
from asv_benchmarks.suite.drawn import LARGE_SIZES


def main() -> None:
    drawn.main(drawn.SEEDS[:20], LARGE_SIZES)
