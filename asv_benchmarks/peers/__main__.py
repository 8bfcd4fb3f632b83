"""Print the tables of the manual's pages on performance, scores and the subproblem."""

import argparse
import importlib
import os

# Before NumPy and JAX are imported.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

parser = argparse.ArgumentParser("python -m asv_benchmarks.peers", description=__doc__)
parser.add_argument(
    "part",
    nargs="?",
    default="speed",
    choices=(
        "speed",
        "scaling",
        "subproblem",
        "scores",
        "large",
        "claims",
        "bars",
        "rounds",
        "constraints",
        "drawn",
        "drawn_large",
        "cost",
        "accuracy",
        "files",
        "rules",
        "throughput",
        "mutation",
    ),
)
parser.add_argument("more", nargs="*", help="for accuracy, files with further Hessians")
arguments = parser.parse_args()
if arguments.more and arguments.part != "accuracy":
    parser.error("only accuracy takes files")
importlib.import_module(f"asv_benchmarks.peers.{arguments.part}").main(*arguments.more)
