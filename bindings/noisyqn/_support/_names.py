"""Names of things: the `name:key=value` syntax, labels, suggestions and fingerprints."""

import difflib
import functools
import hashlib
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

HINDSIGHT = " (best in hindsight)"  # after the name of a family of methods

_signature = functools.cache(inspect.signature)
_WORDS = {"none": None, "true": True, "false": False}


def hint(name: object, known: Collection[str]) -> str:
    """The sentence that offers the nearest known name, if one is near."""
    by_case = {choice.lower(): choice for choice in known}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    return f" Did you mean {by_case[close[0]]!r}?" if close else ""


def require_known(kind: str, name: object, known: Collection[str]) -> None:
    """Refuse a misspelt name, offering the nearest known one and then all of them."""
    if not (isinstance(name, str) and name in known):
        choices = f"Choose from: {', '.join(known)}." if known else "It takes none."
        raise ValueError(f"Unknown {kind} {name!r}.{hint(name, known)} {choices}")


def _value(text: str) -> Any:
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return _WORDS.get(text.lower(), text)


def parse(text: str) -> tuple[str, dict[str, Any]]:
    """Split "lm-ccqn:beta=0.05,solver=ipopt" into its lower-case name and its options."""
    name, _, rest = text.partition(":")
    options: dict[str, Any] = {}
    for item in filter(str.strip, rest.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if not key or not value:
            raise ValueError(
                f"{item.strip()!r} in {text!r} is not key=value; write name:key=value,key=value, "
                "with a point in decimals."
            )
        if key.lower() in options:
            raise ValueError(f"{key!r} is given twice in {text!r}; keep one.")
        options[key.lower()] = _value(value)
    return name.strip().lower(), options


def build(kind: str, text: str, factories: Mapping[str, Callable[..., T]]) -> T:
    """Call the factory that `text` names, with the options it gives."""
    name, options = parse(text)
    require_known(kind, name, factories)
    parameters = _signature(factories[name]).parameters
    for key in options:
        require_known(f"{name} option", key, parameters)
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in options:
            raise ValueError(f"{text!r} lacks {key}; write {name}:{key}=VALUE.")
    return factories[name](**options)


def label(name: str, options: Mapping[str, Any]) -> str:
    """The inverse of `parse`."""
    items = ",".join(f"{key}={'none' if v is None else v}" for key, v in options.items())
    return f"{name}:{items}" if items else name


def of_object(thing: Any) -> str:
    """The label of a user's function or object: its `name`, or else what Python calls it."""
    return str(getattr(thing, "name", None) or getattr(thing, "__name__", type(thing).__name__))


def printable(text: object) -> str:
    """The text with control characters, which a terminal would obey, written as escapes."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def storable(text: str) -> str:
    """The text with escapes for what UTF-8 cannot hold, such as the bytes of a broken file name."""
    return text.encode(errors="backslashreplace").decode()


def digest(*arrays: Any) -> str:
    """A name for the values in some arrays. Stores keep it, so its recipe is fixed."""
    found = hashlib.sha256()
    for array in arrays:
        found.update(np.ascontiguousarray(np.asarray(array) + 0.0, "<f8").data)  # −0 becomes 0
    return found.hexdigest()[:32]
