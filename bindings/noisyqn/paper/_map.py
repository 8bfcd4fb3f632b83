"""Where CCQN gains: ratios to ml-bfgs over kinds and sizes of noise, and numbers of samples.

The paper's conclusion expects a gain under large noise, where its own experiments do not go.
"""

import csv
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from noisyqn.problems import random_quadratic
from noisyqn.problems._quadratic import Quadratic
from noisyqn.report import _ratios
from noisyqn.report._ratios import Size
from noisyqn.study import _analysis, _spec
from noisyqn.study._analysis import Comparison
from noisyqn.study._task import ORDINARY

BASE = "ml-bfgs"
METHODS = ("lm-ccqn", "ccqn", "sd")
SAMPLES = (1, 2, 5, 20)
_ADDITIVE = (0.01, 0.1, 1.0, 10.0, 100.0)
SIZES = {"gaussian": _ADDITIVE, "student-t": _ADDITIVE, "relative": (0.3, 1.0, 3.0, 10.0, 30.0)}
N, PROBLEMS, SEEDS, STEPS = 50, 3, 16, 300

NORM, GAP = "‖g‖", "q − q*"
FOLDERS = tuple(f"map/samples-{samples}" for samples in SAMPLES)

_NOISES = [(kind, std) for kind, sizes in SIZES.items() for std in sizes]


def centred(problem: Quadratic) -> Quadratic:
    """The same problem with its minimum moved to q(0) = 0, so that q − q* has no cancellation."""
    start = problem.x0 + np.linalg.solve(problem.H, problem.c)
    # LAPACK's last bits differ between machines, and a store knows a problem by its numbers.
    return Quadratic(problem.H, np.zeros(problem.n), x0=start.round(4), name=problem.name)


def specs() -> dict[str, _spec.Spec]:
    """One study for each number of samples, by its folder."""
    problems = [centred(random_quadratic(N, seed)) for seed in range(PROBLEMS)]
    noises = [f"{kind}:std={std}" for kind, std in _NOISES]
    study = _spec.checked(problems, (BASE, *METHODS), noises, SEEDS, maxiter=STEPS)
    return {
        folder: dataclasses.replace(study, samples=samples, kind="map")
        for folder, samples in zip(FOLDERS, SAMPLES, strict=True)
    }


class Setting(NamedTuple):
    kind: str
    std: float
    samples: int


class Map:
    """The results of all the map's studies, at their last step."""

    def __init__(self, studies: Iterable[xr.Dataset]) -> None:
        self.ratios: dict[tuple[str, str], dict[Setting, Comparison]] = {
            (method, measure): {} for method in METHODS for measure in (NORM, GAP)
        }
        self.progress: dict[Setting, float] = {}  # log₁₀ of BASE's last norm over its first
        for data in studies:
            self._add(data)

    def _add(self, data: xr.Dataset) -> None:
        settings = [Setting(*noise, data.attrs["specification"]["samples"]) for noise in _NOISES]
        finished = data.status.isin(ORDINARY)
        for measure, values in {NORM: data.grad_norm.isel(step=-1), GAP: data.fun}.items():
            logs = _analysis.log10(values.where(finished))
            for method in METHODS:
                paired = logs.sel({"method": method}) - logs.sel({"method": BASE})
                by_seed = paired.mean("problem").transpose("noise", "seed").values
                for setting, means in zip(settings, by_seed, strict=True):
                    ratio = _analysis.interval_of_means(means, _ratios.CONFIDENCE)
                    self.ratios[method, measure][setting] = ratio
        norms = _analysis.log10(data.grad_norm.sel({"method": BASE}).isel(step=[0, -1]))
        fallen = norms.diff("step").mean(["problem", "seed", "step"]).values
        self.progress |= zip(settings, fallen.tolist(), strict=True)

    def where(self, method: str, measure: str, size: Size) -> list[Setting]:
        cells = self.ratios[method, measure]
        return [setting for setting in cells if _ratios.size(cells[setting]) is size]

    def span(self, method: str, measure: str, settings: Sequence[Setting]) -> str:
        return _ratios.span([self.ratios[method, measure][setting].mean for setting in settings])

    def beaten_by_sd(self, method: str, settings: Sequence[Setting]) -> int:
        """In how many of these settings steepest descent has the lower mean norm."""
        ours, theirs = self.ratios[method, NORM], self.ratios["sd", NORM]
        return sum(theirs[setting].mean < ours[setting].mean for setting in settings)

    def _rows(self) -> Iterator[Sequence[object]]:
        yield "method", "measure", "noise", "std", "samples", "ratio", "low", "high", "size"
        for (method, measure), cells in self.ratios.items():
            name = "grad_norm" if measure == NORM else "gap"
            for setting, ratio in cells.items():
                numbers = np.power(10.0, [ratio.mean, ratio.low, ratio.high]).tolist()
                yield method, name, *setting, *numbers, _ratios.size(ratio).value

    def write_csv(self, path: Path) -> None:
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(self._rows())
