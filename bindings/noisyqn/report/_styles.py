"""A style for each method, and never the same for two curves of one plot."""

import itertools
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from noisyqn._support import _labels


class Style(NamedTuple):
    colour: str
    dashes: Any
    marker: Any
    width: float = 1.3


# Okabe and Ito's colours, then Tol's. Curves that coincide differ in width, dashes and markers too.
_KNOWN = {
    "sd": Style("#666666", "-", "X"),
    "cg": Style("#E69F00", "-", "v"),
    "cg-fr": Style("#E69F00", ":", "^"),
    "bfgs": Style("#009E73", "-", "s"),
    "l-bfgs": Style("#009E73", "--", "P"),
    "ml-bfgs": Style("#56B4E9", "-", "o", 3.2),
    "ds-qn": Style("#CC79A7", "-.", "p"),
    "ccqn": Style("#D55E00", "--", "D"),
    "ccqn:beta=0.05": Style("#CC79A7", ":", "d", 1.5),
    "lm-ccqn": Style("#0072B2", "-.", "^"),
    "lm-ccqn:beta=0.05": Style("#000000", ":", "<", 1.1),
    "minimize": Style("#000000", "-", "*", 1.6),
    "sgd": Style("#8C6D31", ":", "X", 1.5),
    "adam": Style("#D55E00", "-", "h"),
    "scipy": Style("#E69F00", "--", ">"),
    "bfgs-e": Style("#009E73", "-.", "d", 1.5),
    "l-bfgs-e": Style("#117733", "-", "P"),
    "sp-bfgs": Style("#882255", "--", "s"),
    "soft-qn": Style("#CC6677", "-", "D"),
    "res": Style("#999933", "-.", "v"),
    "olbfgs": Style("#332288", "-", "<"),
    "sqn": Style("#AA4499", ":", "p", 1.5),
    "multi-batch": Style("#777777", "--", "o"),
    "vite": Style("#44AA99", ":", "x", 1.5),
    "slbfgs": Style("#EE3377", "-.", "+"),
}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000", "#332288", "#882255")
_MARKERS = "osv^D<>PXph*d"
_DASHES = ("-", "--", ":", "-.")
_USERS_DASHES = (0, (5, 1.5, 1, 1.5, 1, 1.5))
_DARKEST, _LIGHTEST = -0.45, 0.4  # of a sweep, as shares of the way to black and to white


def style(method: str) -> Style:
    """The style of a method that is drawn alone."""
    return styles([method])[method]


def styles(methods: Iterable[str]) -> dict[str, Style]:
    """A built-in method keeps its style. The members of a sweep get shades of their family's."""
    found: dict[str, Style] = {}
    families = defaultdict(list)
    for label in (labels := list(dict.fromkeys(methods))):
        if label in _KNOWN:
            found[label] = _KNOWN[label]
        else:
            families[_labels.parts(label).family].append(label)
    for family, members in sorted(families.items(), key=lambda item: item[0] not in _KNOWN):
        base = _KNOWN.get(family) or _new(family, found.values())
        if len(members) == 1 and base not in found.values():
            found[members[0]] = base
            continue
        for i, label in enumerate(members):
            amount = _DARKEST + (_LIGHTEST - _DARKEST) * i / max(1, len(members) - 1)
            marker = _least_used(_MARKERS, (other.marker for other in found.values()), 0)
            look = Style(_shade(base.colour, amount), _DASHES[i % len(_DASHES)], marker)
            found[label] = _free(look, found.values())
    return {label: found[label] for label in labels}


def _new(family: str, taken: Iterable[Style]) -> Style:
    """It depends on the name, so that a method tends to look the same in every plot."""
    code, taken = zlib.crc32(family.encode()), list(taken)
    colour = _least_used(_COLOURS, (other.colour for other in taken), code)
    marker = _least_used(_MARKERS, (other.marker for other in taken), code)
    return _free(Style(colour, _USERS_DASHES, marker), taken)


def _least_used(choices: Any, used: Iterable[Any], start: int) -> Any:
    start %= len(choices)
    return min(choices[start:] + choices[:start], key=Counter(used).__getitem__)


def _free(look: Style, taken: Iterable[Style]) -> Style:
    """The style, with longer dashes if another curve has it already."""
    seen = {other[:3] for other in taken}
    longer = (look._replace(dashes=(0, (length, 2))) for length in itertools.count(6, 2))
    return next(one for one in itertools.chain([look], longer) if one[:3] not in seen)


def _shade(colour: str, amount: float) -> str:
    goal = 255 if amount > 0 else 0
    parts = (round(part + abs(amount) * (goal - part)) for part in bytes.fromhex(colour[1:]))
    return "#" + bytes(parts).hex().upper()
