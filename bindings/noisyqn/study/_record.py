"""Whether a stored study may be continued, or grown, as the one asked for, going by its record."""

import dataclasses
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.solvers import _table
from noisyqn.study._spec import Spec, consecutive

Record = dict[str, Any]  # as from `Spec.record`

LABELLED = ("problems", "methods", "noises")
_GROWING = (*LABELLED, "seeds")
_ADDED_LATER = {"reduced": False}  # what a record without these keys means


def completed(stored: Record) -> Record:
    return _ADDED_LATER | stored


def labels(record: Record, key: str) -> list[Any]:
    if key != "seeds":
        return [name for name, _ in record[key]]
    return list(range(record[key]) if isinstance(record[key], int) else record[key])


def grows(stored: Record, record: Record) -> bool:
    return any(len(labels(record, key)) > len(labels(stored, key)) for key in _GROWING)


def arranged(folder: Path, stored: Record, spec: Spec) -> Spec:
    """The study in the order of the store, with what is new at the ends. Any other is refused."""
    stored, ours, parts = completed(stored), spec.record(), {}
    for key in ours:
        if key in _GROWING:
            old, asked = labels(stored, key), labels(ours, key)
            parts[key] = list(dict.fromkeys([*old, *asked]))
            if lacking := sorted(set(old) - set(asked), key=str):
                remedy = "a study can only grow, so list them too, or "
                raise _different(folder, f"{key} {lacking!s:.200} that are not asked for", remedy)
            if len(asked) > len(old) and spec.kind != "study":
                raise _different(folder, f"{key} {old!s:.200} in place of {asked!s:.200}")
        elif key != "skipped" and stored[key] != ours[key]:
            raise _different(folder, f"{key} {stored[key]} in place of {ours[key]}")
    for key in LABELLED:
        prints = dict(ours[key])
        for name, old in stored[key]:
            # A version is a short number, unlike the fingerprint of a user's code of that name.
            built_in = key == "methods" and _table.version(spec.methods[name]) is not None
            built_in &= len(old) < len(_names.digest())
            if not (built_in or old == prints[name] or old == spec.earlier_fingerprint(key, name)):
                raise _different(folder, f"{key} another {name!r} in place of the one given")
    problems, noises = set(labels(stored, "problems")), labels(stored, "noises")
    skipped = [pair for pair in ours["skipped"] if pair[0] in problems and pair[1] in noises]
    if skipped != stored["skipped"]:
        raise _different(folder, f"skipped {stored['skipped']!s:.200} in place of {skipped!s:.200}")
    ordered: Any = {
        key: {name: getattr(spec, key)[name] for name in parts[key]} for key in LABELLED
    }
    return dataclasses.replace(spec, **ordered, seeds=consecutive(parts["seeds"]))


def _different(folder: Path, difference: str, remedy: str = "") -> FileExistsError:
    return FileExistsError(
        f"{str(folder)!r} holds a different study, with {difference}; {remedy}choose another out. "
        "Nothing was changed."
    )


def continued(
    folder: Path, stored: Record, spec: Spec, progress: Callable[[int], tuple[int, int]]
) -> Record:
    """The record that the store has from here on, given the `arranged` study.

    `progress(j)` counts the finished runs of method j, and those that are left.

    The algorithm of a built-in method can change between releases. Its stored
    runs are never replaced, and never joined by runs of another algorithm.
    """
    ours = spec.record()
    for j, old in enumerate(stored["methods"]):
        if old == ours["methods"][j] or _table.version(spec.methods[old[0]]) is None:
            continue
        done, left = progress(j)
        holds = f"{str(folder)!r} holds {done} runs of another version of {old[0]!r}"
        if done and left:
            raise FileExistsError(
                f"{holds}, and its other {left} cannot be added without mixing two algorithms. "
                "Rename that folder, and the same command runs the study afresh; study.load and "
                "`noisyqn report` still read the old one. Nothing was changed."
            )
        if done:
            warnings.warn(f"{holds}. For today's algorithm, choose another out.", stacklevel=1)
            ours["methods"][j] = old
    if not grows(stored, ours):
        return stored | {key: ours[key] for key in LABELLED}
    if spec.reduced:
        warnings.warn(
            "A reduced study diagonalises H only where its size repays that, so the runs already "
            "stored may differ from those of a fresh study of the new size. Their distribution is "
            "the same.",
            stacklevel=1,
        )
    return ours
