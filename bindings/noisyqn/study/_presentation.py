"""How a study is to be reported. It is kept beside the results, and is no part of what they are."""

import json
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from noisyqn._support import _names
from noisyqn.study import _display, _tuning

FILE = "report.json"
KEYS = ("names", "tuning_seeds")

Settings = dict[str, Any]  # some of KEYS


def checked(
    given: Mapping[str, Any],
    methods: Collection[str],
    problems: Collection[str],
    seeds: Iterable[int],
) -> Settings:
    """The settings among `given`, in terms of the study's labels and seeds."""
    settings: Settings = {}
    if given.get("names") is not None:
        settings["names"] = _display.checked(given["names"], methods, problems)
    if given.get("tuning_seeds") is not None:
        settings["tuning_seeds"] = _tuning.checked_seeds(given["tuning_seeds"], seeds)
    return settings


def save(folder: Path, settings: Settings) -> None:
    path = folder.expanduser() / FILE
    if settings:
        path.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")
    else:
        path.unlink(missing_ok=True)


def load(folder: Path, seeds: Iterable[int]) -> Settings:
    path = folder / FILE
    try:
        settings = json.loads(path.read_bytes())
        if not isinstance(settings, dict):
            raise TypeError(f"{settings!r:.60} is not a table of settings.")
        for key in settings:
            _names.require_known("key", key, KEYS)
        _display.require_texts(settings.get("names", {}))
        _tuning.checked_seeds(settings.get("tuning_seeds", 0), seeds)
    except FileNotFoundError:
        return {}
    except (ValueError, TypeError, RecursionError) as error:
        raise ValueError(f"Mend or delete {path}: {error}") from None
    return settings
