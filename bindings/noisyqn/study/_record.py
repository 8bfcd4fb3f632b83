"""Whether a stored study may be continued as the one asked for, going by their records."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from noisyqn.study._spec import Spec

Record = dict[str, Any]  # as from `Spec.record`

_ADDED_LATER = {"reduced": False}  # what a record without these keys means


def completed(stored: Record) -> Record:
    return _ADDED_LATER | stored


def continued(
    folder: Path, stored: Record, spec: Spec, progress: Callable[[int], tuple[int, int]]
) -> Record:
    """The record that the store has from here on, or an error if it holds another study.

    `progress(j)` counts the finished runs of method j, and those that are left.

    "minimize" is the one built-in method whose algorithm can change between releases. Its stored
    runs are never replaced, and never joined by runs of another algorithm.
    """
    ours, methods = spec.record(), list(stored["methods"])
    dated = [
        j
        for j, (old, new) in enumerate(zip(methods, ours["methods"], strict=False))
        if old[0] == new[0] and old != new and spec.methods[new[0]].runner == "minimize"
    ]
    as_ours = [ours["methods"][j] if j in dated else old for j, old in enumerate(methods)]
    _require_same(folder, completed(stored) | {"methods": as_ours}, ours)
    for j in dated:
        done, left = progress(j)
        holds = f"{str(folder)!r} holds {done} runs of another version of {methods[j][0]!r}"
        if done and left:
            raise FileExistsError(
                f"{holds}, and its other {left} cannot be added without mixing two algorithms. "
                "Rename that folder, and the same command runs the study afresh; study.load and "
                "`noisyqn report` still read the old one. Nothing was changed."
            )
        if done:
            warnings.warn(f"{holds}. For today's algorithm, choose another out.", stacklevel=1)
        else:
            methods[j] = as_ours[j]
    return stored | {"methods": methods}


def _require_same(folder: Path, stored: Record, record: Record) -> None:
    for key, ours in record.items():
        if (theirs := stored[key]) == ours:
            continue
        if key in ("problems", "methods", "noises"):
            pairs = zip(theirs, ours, strict=False)
            changed = [name for (name, old), (other, new) in pairs if name == other and old != new]
            theirs, ours = ([name for name, _ in items] for items in (theirs, ours))
            if theirs == ours:
                theirs, ours = f"another {changed[0]!r}", "the one given"
        raise FileExistsError(
            f"{str(folder)!r} holds a different study, with {key} {theirs!s:.200} in place of "
            f"{ours!s:.200}; choose another out. Nothing was changed."
        )
