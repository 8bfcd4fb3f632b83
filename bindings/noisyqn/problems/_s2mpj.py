"""S2MPJ's problems by name and size, from the copy that comes with optiprofiler."""

import csv
import functools
import importlib.util
import re
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from noisyqn._support._checks import Array

# optiprofiler swaps sys.stdout during each call. Two calls at once would restore the wrong one.
_lock = threading.RLock()


class Source(NamedTuple):
    """What we use of optiprofiler's `Problem`. Its functions may be called from any thread."""

    ptype: str  # "u" if unconstrained, "b" with bounds only
    x0: Array
    xl: Array
    xu: Array
    fun: Callable[[Array], Any]
    grad: Callable[[Array], Any]
    hess: Callable[[Array], Any]


class _Entry(NamedTuple):
    name: str
    sizes: tuple[int, ...]  # the default comes first


@functools.cache
def _catalogue() -> dict[str, _Entry]:
    """By name in capitals. It is empty without optiprofiler, which takes seconds to import."""
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        return {}
    path = Path(spec.origin).parent / "problem_libs" / "s2mpj" / "probinfo_python.csv"
    if not path.is_file():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        rows = [
            (row["problem_name"], f"{row['dim']} {row['dims']}") for row in csv.DictReader(file)
        ]
    return {
        name.upper(): _Entry(name, tuple(map(int, re.findall(r"\d+", sizes))))
        for name, sizes in rows
    }


def _parts(name: str) -> tuple[_Entry, str, int | None]:
    """The problem, the ending that asks for a size, and that size."""
    match: Any = re.fullmatch(r"(.*?)(_n?(\d+)(?:_\d+)?)?", name, re.DOTALL)
    entry = _catalogue().get(match[1].upper(), _Entry(match[1], ()))
    return entry, match[2] or "", match[3] and int(match[3])


def spelt(name: str) -> str:
    entry, ending, _ = _parts(name)
    return entry.name + ending


def load(name: str, advice: str) -> Source:
    try:
        from optiprofiler.problem_libs.s2mpj import s2mpj_load
    except ImportError:
        raise ValueError(
            f"{name!r} does not come with noisyqn, which has only the quadratic models of 22 "
            f"CUTEst problems; install the extra `cutest` (pip install optiprofiler).{advice}"
        ) from None
    entry, ending, n = _parts(name)
    if n is not None and entry.sizes and n not in entry.sizes:
        sizes = ", ".join(map(str, sorted(set(entry.sizes))))
        raise ValueError(f"S2MPJ has no {entry.name} with n = {n}; choose n from {sizes}.")
    if entry.sizes[:1] == (n,) and n not in entry.sizes[1:]:  # then only the bare name works
        ending = ""
    try:
        with _lock:
            problem = s2mpj_load(entry.name + ending.replace("_n", "_"))
    except (ImportError, ValueError) as error:
        raise ValueError(f"S2MPJ cannot load {name!r} ({error}).{advice}") from None
    if n is not None and len(problem.x0) != n:
        raise ValueError(
            f"optiprofiler gave {name} with n = {len(problem.x0)}; upgrade it (pip install -U "
            "optiprofiler), or leave out the size."
        )
    functions = map(_in_turn, (problem.fun, problem.grad, problem.hess))
    return Source(problem.ptype, problem.x0, problem.xl, problem.xu, *functions)


def _in_turn(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    def call(x: Array) -> Any:
        with _lock:
            return function(x)

    return call
