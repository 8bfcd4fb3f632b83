"""Switch off each rule of `minimize`, halve and double each number, and write the manual's page."""

import argparse
import os
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before NumPy's import

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m asv_benchmarks.ablation", description=__doc__)
    page = Path(__file__).parents[2] / "docs" / "minimize-rules.md"
    parser.add_argument("--out", type=Path, default=page, help="where the page is written")
    out = parser.parse_args().out

    from asv_benchmarks.ablation.page import write

    write(out)
