"""What a report shows of the runs under one noise."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from noisyqn.study import _analysis, _display, _marks
from noisyqn.study._layout import NOT_RUN

CONFIDENCE = 0.95


def has_gap(data: xr.Dataset) -> bool:
    return "gap" in data and data.sizes["step"] > 1 and bool(data.minimum.notnull().any())


class Section(NamedTuple):
    data: xr.Dataset  # of one noise, and the problems that have been run under it
    prefix: str  # of the names of its files
    methods: dict[str, str]  # their names by label
    problems: dict[str, str]

    @classmethod
    def of(cls, data: xr.Dataset, k: int, names: dict[str, str]) -> "Section":
        data = data.isel(noise=[k])
        started = (data.status != NOT_RUN).any(["method", "noise", "seed"])
        data = data.isel(problem=np.flatnonzero(started))
        shown = _display.of_methods(data, names), _display.of_problems(data, names)
        return cls(data, f"noise-{k + 1}", *shown)

    @property
    def measure(self) -> str:
        """What ranks the methods. Old stores and problems without a minimum have no gap."""
        return "gap" if has_gap(self.data) else "grad_norm"

    @property
    def noun(self) -> str:
        return "gap" if has_gap(self.data) else "gradient norm"

    def last(self) -> xr.DataArray:
        """What each run ended with. A gap keeps its sign."""
        is_gap = self.measure == "gap"
        return _analysis.last_gap(self.data) if is_gap else _analysis.final_norm(self.data)

    def notes(self) -> list[str]:
        return _marks.notes(self.data)

    def intervals(self) -> str:
        """What the interval of a median means for the fewest seeds that any method has."""
        done = (self.data.status != NOT_RUN).sum("seed").values
        seeds = int(done[done > 0].min())
        level = _analysis.median_ranks(seeds, CONFIDENCE)[1]
        if seeds == 1:
            return "With one seed there is no interval."
        if level >= CONFIDENCE:
            return (
                f"Intervals are for the median, with at least {CONFIDENCE:.0%} confidence at each "
                f"point; they come from the order of the {seeds} seeds and assume no distribution."
            )
        return (
            f"Intervals are the range of the {seeds} seeds, which holds the true median with only "
            f"{level:.0%} confidence; {CONFIDENCE:.0%} takes 6 seeds."
        )
