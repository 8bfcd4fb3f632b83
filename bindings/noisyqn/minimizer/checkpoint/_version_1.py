"""A checkpoint of version 1, turned into the named arrays of version 2.

Its header's `state` is a tree. There {"array": name} refers to an array of the file, {"class":
name, "dict": fields} is an object, and {"same": k} is the k-th such object again. Its averaging
stage was another algorithm, so only what that had found is taken over: the stretch of the path
behind its answer, its noise, its spread and the points that it had asked for.
"""

import math
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.linalg

from noisyqn._support._checks import Array
from noisyqn.minimizer.checkpoint import _layout
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.forms import _stored
from noisyqn.minimizer.method._averaging import Averaging
from noisyqn.minimizer.method._region import Region
from qncore.averaging import moments


def migrate(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    state = _unpack(header["state"], arrays, [])
    run = state["run"]
    run.region.unit = np.ones(1)
    parts = {"region": run.region, "options": run.options, "run": run, "estimate": run.at}
    parts |= {"history": run.recorder, "audit": run.audit}
    parts["averaging"] = run.averaging and _continued(run)
    parts["descent" if state["method"] == "minimize" else "secant"] = run.descent
    named = {"batch.known": np.array(state["known"], np.int64), "batch.samples": state["samples"]}
    for part, owner in parts.items():
        named |= {} if owner is None else _layout.of_part(part, owner)
    if state["method"] != "minimize" and run.descent is not None:
        named |= {f"secant.{name}": value for name, value in run.descent.memory.items()}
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


def _continued(run: SimpleNamespace) -> Averaging:
    old, box = run.averaging, run.region
    region = Region(box.x0, box.lower, box.upper, box.unit, box.max_step)
    mean = Averaging(region, run.options.memory)
    spread = np.maximum(np.abs(old.points - old.x).max(axis=0), np.abs(old.x - old.centre))
    spread = np.where(spread > 0, spread, spread.mean() or region.first_step)
    squares = old.metric.diagonal * old.scale**2
    mean.begin(old.x, old.g, squares, spread, old.jitter)
    v, s, mean.points = mean.vectors, mean.state, old.points
    v[moments.ASKED], v[moments.FREE] = region.clip(old.points.mean(axis=0)), old.metric.free
    v[moments.MEAN], s["ignored"] = old.recent, old.ignored
    s["farthest"] = max(s["farthest"], old.farthest)
    if not old.batch:
        return mean
    # Each block gets the window's mean gradient, so that the whole of it is chosen again.
    means, tallies = _window(old, region.bounded)
    g = tallies[:, 0] @ means[:, 1] / tallies[:, 0].sum()
    for x, count in zip(means[:, 0], tallies[:, 0], strict=True):
        moments.record(mean.blocks, mean.counts, x, g, int(count))
    s["samples"] = s["snapshot_at"] = max(old.radius.samples, 1.25 * mean.counts.sum())
    s["age"] = old.radius.age
    s["noise"], s["noise_square"], s["noise_terms"] = old.blocks.tallies[:, 2:].sum(axis=0)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], mean.path.shape)
    mean.path[:] = signs * spread / math.sqrt(len(signs))
    if hasattr(old.metric, "covariance") and not len(mean.metric.axes):
        mean.metric.moment[:] = np.tril(old.metric.covariance) * old.scale**2
    s["refit_at"], s["mean_level"] = s["samples"], 1.0
    mean.refit()
    return mean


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
