"""Which runs knew more than the noisy gradients that the statistical limit assumes."""

import re
from typing import NamedTuple

import xarray as xr


class Mark(NamedTuple):
    sign: str
    meaning: str


MARKS = {
    "draws": Mark("†", "It reuses a draw of the noise or takes a full gradient"),
    "values": Mark("‡", "It asks for exact values of f"),
}


def knowledge(data: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each key of MARKS that the results can tell, whether each run had that knowledge."""
    found = {}
    if "reuses" in data:
        found["draws"] = data.reuses > 0
    if "nfev" in data:
        exact = [_has_exact_values(str(noise)) for noise in data.noise.values.flat]
        found["values"] = (data.nfev > 0) & data.noise.isin(data.noise.values.ravel()[exact])
    return found


def _has_exact_values(noise: str) -> bool:
    size = re.search(r"[:,]value_std=(\d+\.?\d*(e[-+]?\d+)?)", noise)
    return size is None or float(size[1]) == 0


def signs(data: xr.Dataset) -> dict[str, str]:
    """The signs to put after each method's name, for what any of its runs knew."""
    found = dict.fromkeys(map(str, data.method.values.flat), "")
    for kind, runs in knowledge(data).items():
        knew = runs.any([dim for dim in runs.dims if dim != "method"]).values.flat
        for method, marked in zip(found, knew, strict=True):
            found[method] += MARKS[kind].sign if marked else ""
    return found


def notes(data: xr.Dataset) -> list[str]:
    """A sentence for each sign that a method of these results has."""
    return [
        f"{MARKS[kind].sign} {MARKS[kind].meaning}, so it may beat the statistical limit."
        for kind, runs in knowledge(data).items()
        if runs.any()
    ]
