"""The best member of a sweep, chosen in hindsight or on seeds of its own."""

import numbers
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from noisyqn._support import _labels, _names
from noisyqn._support._checks import Array
from noisyqn.study import _analysis
from noisyqn.study._layout import NOT_RUN, RUN_DIMS

Seeds = int | Iterable[int]

_BEYOND = {"smallest": "smaller", "largest": "larger"}


def best_of(
    data: xr.Dataset, families: Iterable[str] | None = None, *, tuning_seeds: Seeds = 0
) -> xr.Dataset:
    """The results with each family of methods replaced by its best member.

    A family is all the methods with one name before the colon; by default, each name that occurs
    with more than one rate. For each problem and noise, the member with the least median final
    objective is taken. The variable `chosen` holds its label. `edge` says whether its rate is the
    "smallest" or the "largest" of its grid, and a warning is given if any is.

    `tuning_seeds` is a list of seeds, or how many of the lowest to take. The choice is then made on
    those, and the result holds only the others. Without it, the choice is made in hindsight.
    """
    result = choose(data, families, tuning_seeds)
    for sentence in on_the_edges(result):
        warnings.warn(sentence, stacklevel=2)
    return result


def checked_seeds(given: Any, seeds: Iterable[int]) -> list[int]:
    """The seeds to tune on. At least one of the study's must be left."""

    def is_whole(value: Any) -> bool:
        return isinstance(value, numbers.Integral) and not isinstance(value, bool)

    seeds = sorted(map(int, seeds))
    if is_whole(given) and given >= 0:
        tuning = seeds[:given]
    elif isinstance(given, Iterable) and all(map(is_whole, tuning := list(given))):
        tuning = sorted(set(map(int, tuning)))
    else:
        raise ValueError(
            f"tuning_seeds must be a number of seeds or a list of them, got {given!r:.60}."
        )
    if unknown := set(tuning) - set(seeds):
        raise ValueError(
            f"tuning_seeds has {min(unknown)}, which is no seed of this study; choose among its "
            f"seeds, {seeds[0]} to {seeds[-1]}."
        )
    if len(tuning) == len(seeds):
        raise ValueError(
            f"tuning_seeds={given!r:.60} leaves none of the {len(seeds)} seeds to report on; tune "
            "on fewer, or run more."
        )
    return tuning


def choose(data: xr.Dataset, families: Iterable[str] | None, tuning_seeds: Seeds) -> xr.Dataset:
    """`best_of`, without its warning."""
    data = _analysis.whole(data).transpose(*RUN_DIMS, ...)
    tuning = np.isin(data.seed, checked_seeds(tuning_seeds, data.seed.values))
    labels = [str(label) for label in data.method.values]
    members = _members(labels, families, _labels.TUNED if tuning.any() else _names.HINDSIGHT)
    medians = _medians(data.isel(seed=tuning) if tuning.any() else data)
    best = np.stack([np.take(js, medians[:, js].argmin(axis=1)) for js in members.values()], axis=1)

    edge, groups = np.full(best.shape, "", object), list(members.values())
    parts = list(map(_labels.parts, labels))
    for (i, m, k), j in np.ndenumerate(best):
        grid = [other for other in groups[m] if parts[other].others == parts[j].others]
        edge[i, m, k] = _edge([parts[o].rate for o in grid], medians[i, grid, k], grid.index(j))

    data = data.isel(seed=~tuning) if tuning.any() else data
    result = data.drop_dims("method").assign_coords(method=np.array(list(members), object))
    for key, variable in data.data_vars.items():
        if "method" in variable.dims:
            rows = [
                np.take_along_axis(row.values, at.reshape(at.shape + (1,) * (row.ndim - 2)), 0)
                for row, at in zip(variable.variable, best, strict=True)
            ]
            result[key] = variable.dims, np.array(rows)
    cells = RUN_DIMS[:3]
    return result.assign(chosen=(cells, np.array(labels, object)[best]), edge=(cells, edge))


def _members(labels: list[str], families: Iterable[str] | None, end: str) -> dict[str, list[int]]:
    """For each label of the result, the positions of the methods that compete for it."""
    names = [label.partition(":")[0] for label in labels]
    if families is None:
        families = _labels.swept_families(labels)
    families = [families] if isinstance(families, str) else list(families)
    for family in families:
        _names.require_known("family", family, list(dict.fromkeys(names)))
    members = defaultdict(list)
    for j, (label, name) in enumerate(zip(labels, names, strict=True)):
        members[name + end if name in families else label].append(j)
    return members


def _medians(data: xr.Dataset) -> Array:
    """Of the final objective, less a constant, by problem, method and noise."""
    gap = _analysis.last_gap(data)
    # Older stores measure each run from its own minimum. f itself could hide a small gap.
    least = data.minimum.load().min(["method", "seed"])
    objective = gap + (data.minimum - least).fillna(0)
    # A member that is unfinished must not win on its first few seeds.
    return objective.where(data.status != NOT_RUN, np.inf).fillna(np.inf).median("seed").values


def _edge(rates: Sequence[str | None], medians: Array, chosen: int) -> str:
    """The end of the grid at which the chosen rate lies, unless another rate does as well."""
    grid = {}
    for j, rate in enumerate(rates):
        try:
            grid[j] = float(rate or "")
        except ValueError:  # the default rate, or a name
            continue
    if chosen not in grid or len(grid) < 2 or (medians <= medians[chosen]).sum() > 1:
        return ""
    return {min(grid.values()): "smallest", max(grid.values()): "largest"}.get(grid[chosen], "")


def on_the_edges(best: xr.Dataset) -> list[str]:
    """A sentence for each family whose best rate may lie outside its grid."""
    sentences = []
    for j, method in enumerate(best.method.values):
        edges = best.edge.isel(method=j)
        counts = {end: int((edges == end).any("noise").sum()) for end in _BEYOND}
        if ends := [end for end in counts if counts[end]]:
            where = " and ".join(f"the {end} on {counts[end]}" for end in ends)
            sentences.append(
                f"The best rate of {_labels.parts(method).family} is at the edge of its grid: it "
                f"is {where} of {best.sizes['problem']} problems. Add "
                f"{' and '.join(_BEYOND[end] for end in ends)} rates, which may do better."
            )
    return sentences
