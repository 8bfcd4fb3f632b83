"""The names under which methods and problems are shown. Stores know only their labels."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import xarray as xr

from noisyqn._support import _labels, _names
from noisyqn.study import _marks, _select

_METHODS = {
    "sd": "Steepest descent",
    "cg": "CG",
    "cg-fr": "CG-FR",
    "bfgs": "BFGS",
    "l-bfgs": "L-BFGS",
    "ml-bfgs": "ML-BFGS",
    "ds-qn": "DS-QN",
    "ccqn": "CCQN",
    "lm-ccqn": "LM-CCQN",
    "minimize": "noisyqn minimize",
    "sgd": "SGD",
    "adam": "Adam",
    "scipy": "SciPy",
    "bfgs-e": "BFGS-E",
    "l-bfgs-e": "L-BFGS-E",
    "sp-bfgs": "SP-BFGS",
    "soft-qn": "Soft QN",
    "res": "RES",
    "olbfgs": "oLBFGS",
    "sqn": "SQN",
    "multi-batch": "Multi-batch L-BFGS",
    "vite": "VITE",
    "slbfgs": "SLBFGS",
}
_SIZED = re.compile(r"(?:classic:|cutest:|s2mpj:|workload:)?(.+?)(?:_n(\d+))?")


def display_names(data: xr.Dataset, names: Mapping[str, str] | None = None) -> dict[str, str]:
    """The name that the report shows for each label of a method or a problem.

    `names` maps labels, or families of methods, to names of your own. A method that may beat the
    statistical limit gets † if it reuses draws or takes full gradients, and ‡ for exact values.
    """
    given = checked({} if names is None else names, _all(data, "method"), _all(data, "problem"))
    return of_problems(data, given) | of_methods(data, given)


def _all(data: xr.Dataset, dim: str) -> list[str]:
    return list(map(str, data[dim].values.flat))


def require_texts(names: Any) -> None:
    if not isinstance(names, Mapping):
        raise TypeError(
            f'names must map labels to names, as in {{"adam": "Adam"}}; got {names!r:.60}.'
        )
    for key, name in names.items():
        if not (isinstance(key, str) and isinstance(name, str) and name.strip()):
            raise ValueError(
                f"names has {key!r:.60} = {name!r:.60}; write a label and its name, each in "
                "quotes. In a study file, put other settings above [names]."
            )


def checked(names: Any, methods: Collection[str], problems: Collection[str]) -> dict[str, str]:
    """The names by label or family. A key may be written as it was for `run`."""
    require_texts(names)
    known = [*dict.fromkeys(_labels.parts(label).family for label in methods), *methods, *problems]
    result = {}
    for key, name in names.items():
        found = key if key in known else _select.find("method", key, methods)
        found = found or _select.find("problem", key, problems)
        _names.require_known("label in names,", found or key, dict.fromkeys(known))
        result[found or key] = name
    shown = {label: result[label] for label in problems if label in result}
    for group in shown, method_names(methods, result):
        for name, count in Counter(group.values()).items():
            if count > 1:
                first, second, *_ = (label for label in group if group[label] == name)
                raise ValueError(f"{first!r} and {second!r} are both named {name!r}; rename one.")
    return result


def method_names(
    methods: Collection[str], given: Mapping[str, str], *, built_in: bool = True
) -> dict[str, str]:
    """A family's name passes to its members, with the options that tell them apart."""
    families = Counter(_labels.parts(label).family for label in methods)
    result = {}
    for label in methods:
        family, options, choice = _labels.parts(label)
        is_rule = family not in _METHODS and _labels.without_line_search(label) == family
        if families[family] == 1 and (family in given or (is_rule and built_in)):
            options = ()
        name = given.get(family, _METHODS.get(family) if built_in else None)
        if label in given:
            result[label] = given[label]
        elif name is None and not (built_in and all("=" in option for option in options)):
            result[label] = label
        else:
            shown = ", ".join(o.removeprefix("method=").replace("=", " = ") for o in options)
            result[label] = (name or family) + (f" ({shown})" if shown else "") + choice
    return _unambiguous(result, given)


def _unambiguous(names: dict[str, str], given: Mapping[str, str]) -> dict[str, str]:
    """Where our own choice of a name is another's too, the label stays."""
    counts = Counter(names.values())
    return {k: name if counts[name] == 1 or k in given else k for k, name in names.items()}


def of_methods(data: xr.Dataset, given: Mapping[str, str]) -> dict[str, str]:
    signs = _marks.signs(data)
    return {label: name + signs[label] for label, name in method_names(signs, given).items()}


def of_problems(data: xr.Dataset, given: Mapping[str, str]) -> dict[str, str]:
    """A problem's name says so if it is only the quadratic model of its namesake."""
    result = {}
    for label in _all(data, "problem"):
        name, size = found.groups() if (found := _SIZED.fullmatch(label)) else (label, None)
        remarks = [f"n = {size}"] if size else []
        remarks += ["quadratic model"] * (label in data.attrs.get("quadratic_models", ()))
        result[label] = given.get(label, f"{name} ({', '.join(remarks)})" if remarks else name)
    return _unambiguous(result, given)
