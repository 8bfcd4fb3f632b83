"""The core of a checkpoint of version 1.

Its header's `state` is a tree. There {"array": name} refers to an array of the file, {"class":
name, "dict": fields} is an object, and {"same": k} is the k-th such object again.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.linalg

from noisyqn._support._checks import Array
from noisyqn.minimizer.checkpoint import _core, _leaves
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.forms import _stored


def core(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    state = _unpack(header["state"], arrays, [])
    run = state["run"]
    box = SimpleNamespace(lower=run.region.lower, upper=run.region.upper)
    run.region.unit, run.region.feasible = np.ones(1), box
    run.options.batch = 0
    named = {"batch.known": np.array(state["known"], np.int64), "batch.samples": state["samples"]}
    named |= _leaves.read(run, _core.PROBLEM | _core.RUN)
    named |= _averaged(run.averaging, run.region.bounded) if run.averaging else {}
    form = _stored.from_version_1(header["state"]["dict"]["form"])
    return {"form": form, "method": state["method"], "ending": run.ending}, named


def _unpack(value: Any, arrays: Arrays, seen: list[Any]) -> Any:
    if isinstance(value, list):
        return [_unpack(part, arrays, seen) for part in value]
    if not isinstance(value, dict):
        return value
    if "class" in value:
        seen.append(made := SimpleNamespace())
        vars(made).update(_unpack({"dict": value["dict"]}, arrays, seen))
        return made
    ((kind, content),) = value.items()
    if kind == "dict":
        return {key: _unpack(part, arrays, seen) for key, part in content.items()}
    if kind == "array":
        return arrays[content]
    return seen[content] if kind == "same" else _unpack(content, arrays, seen)


def _averaged(old: SimpleNamespace, bounded: bool) -> Arrays:
    spread = np.maximum(np.abs(old.points - old.x).max(axis=0), np.abs(old.x - old.centre))
    means, tallies = (
        _window(old, bounded) if old.batch else (old.blocks.means[:0], np.zeros((0, 1)))
    )
    named = {
        "path.x": old.x,
        "path.pending": old.points,
        "path.jitter": old.jitter,
        "path.free": old.metric.free,
        "path.variance": np.where(spread > 0, spread, spread.mean() or 5e-4) ** 2,
        "path.points": means[:, 0],
        "path.gradients": means[:, 1],
        "path.counts": tallies[:, 0],
        "path.window": len(tallies),
        "noise.last": old.g,
        "noise.mean": old.recent,
        "noise.squares": old.metric.diagonal * old.scale**2,
        "noise.not_finite": old.ignored,
        "noise.samples": max(old.radius.samples, 1.25 * tallies[:, 0].sum()),
        "noise.effective": old.radius.age,
    }
    sums = old.blocks.tallies[:, 2:].sum(axis=0)
    named |= zip(("noise.noise", "noise.noise_square", "noise.terms"), sums, strict=True)
    return {name: np.asarray(value) for name, value in named.items()}


def _window(old: SimpleNamespace, bounded: bool) -> tuple[Array, Array]:
    """The blocks that version 1 took its answer from, by its own rule."""
    metric, radius, probes, end = old.metric, old.radius, old.probes, old.blocks.last + 1
    means, counts = old.blocks.means[:end][::-1], old.blocks.tallies[:end, 0][::-1]
    totals = counts.cumsum()
    longest = radius.age * (1 - 1 / 6) * (totals[-1] / radius.samples)
    usable = max(int(np.searchsorted(totals, longest, "right")), 1)
    means, counts, totals = means[:usable], counts[:usable], totals[:usable]
    sums = (counts[:, None] / old.scale * means[:, 1]).cumsum(axis=0)
    if hasattr(metric, "factor"):
        white = scipy.linalg.solve_triangular(metric.factor, (sums * metric.free).T, lower=True).T
    else:
        white = sums * metric.weights
        white -= (white @ metric.axes.T * metric.cuts) @ metric.axes
    squares = (white**2).sum(axis=1)
    if bounded:
        strayed = np.logical_or.accumulate(means[:, 0] != old.x) & (metric.free == 0)
        squares += (strayed * sums**2 / metric.diagonal).sum(axis=1)
    path = means[:, 0] - means[0, 0]
    variance = (counts * (path**2).sum(axis=1)).cumsum() / totals
    variance -= ((counts[:, None] * path).cumsum(axis=0) ** 2).sum(axis=1) / totals**2
    curving = max(probes.excess, 0.0) / probes.fourth if probes.fourth else 0.0
    expected = squares / metric.size / totals**2 + 1 / totals + curving * variance**2
    first = end - 1 - int(np.where(expected >= 0, expected, np.inf).argmin())
    return old.blocks.means[first:end], old.blocks.tallies[first:end]
