"""Parts of a study's results, by label."""

import contextlib
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from noisyqn import noise
from noisyqn._support import _labels, _names
from noisyqn.problems import _named
from noisyqn.solvers import _table

Results = TypeVar("Results", xr.Dataset, xr.DataArray)

_LABELS: dict[str, Callable[[Any], object]] = {
    "problem": lambda given: _named.any_problem(given).name,
    "method": _table.resolve,
    "noise": noise.resolve,
}


def select(data: Results, /, **labels: Any) -> Results:
    """Like `data.sel(...)`, but `method=` works too; xarray keeps that keyword for itself.

    One label drops its dimension, and a list keeps it. A problem, method or noise may be given
    as it was to `run`: "gaussian:std=1e-2" finds the label "gaussian:std=0.01". Your rule's name
    finds it whatever line search it sets, and a family's name finds the member from `best_of`.

    >>> from noisyqn.study import run
    >>> data = run("random:n=5", ["cg", "sd"], "gaussian:std=1e-2", seeds=3, maxiter=9)
    >>> select(data, method="cg", noise="gaussian:std=1e-2", step=9).grad_norm.shape
    (1, 3)
    """
    if not hasattr(data, "sel"):
        raise TypeError(f"data must be a study's Dataset or DataArray, got {data!r:.60}.")
    for dim, given in labels.items():
        _names.require_known("dimension", dim, list(map(str, data.dims)))
        if dim in _LABELS and not isinstance(given, slice):
            known = list(data[dim].values)
            if np.ndim(given):
                labels[dim] = [_label(dim, one, known) for one in given]
            else:
                labels[dim] = _label(dim, given, known)
    return data.sel(labels)


def _label(dim: str, given: Any, known: list[str]) -> str:
    if isinstance(given, xr.DataArray):  # as from `for method in data.method`
        given = given.item()
    found = find(dim, given, known) or given
    _names.require_known(dim, found, known)
    return found


def find(dim: str, given: Any, known: Collection[str]) -> str | None:
    """The one of the known labels that is meant, if any is."""
    if isinstance(given, str) and given in known:
        return given
    if (label := _resolved(dim, given)) in known:
        return label
    if dim != "method" or not isinstance(given, str):
        return None
    # "cg" must not find "cg:line_search=secant", which is another built-in method.
    matches = [one for one in known if _own_name(one) == given and not _resolved(dim, one)]
    if len(matches) > 1:
        raise ValueError(f"{given!r} may be {' or '.join(map(repr, matches))}; write one in full.")
    return matches[0] if matches else None


def _own_name(label: str) -> str:
    return _labels.without_line_search(str(label).removesuffix(_labels.parts(label).choice))


def _resolved(dim: str, given: Any) -> str | None:
    with contextlib.suppress(ValueError, TypeError, OSError, ImportError):
        return str(_LABELS[dim](given))
    return None
