"""A run as the header and arrays of a checkpoint, and back, from any version."""

from collections.abc import Callable
from typing import Any

from noisyqn.methods._methods import Method
from noisyqn.minimizer.checkpoint import _core, _state, _version_1, _version_2
from noisyqn.minimizer.checkpoint._file import Arrays
from noisyqn.minimizer.method import _tuning
from noisyqn.minimizer.method._run import Run

VERSION = 3

Header = dict[str, Any]


def packed(run: Run) -> tuple[Header, Arrays]:
    header = {"version": VERSION, "method": str(run.method or "minimize"), "ending": run.ending}
    header |= {"method_version": _tuning.VERSION, "stage": type(run.stage).__name__}
    return header, _core.of(run) | _state.of(run)


def unpacked(
    header: Header, arrays: Arrays, resolve: Callable[[str], Method | None]
) -> tuple[Run, Header, Arrays]:
    """The run, and the header and arrays under the names of the present version."""
    version = header["version"]
    if version == 1:
        header, arrays = _version_1.core(header, arrays)
    elif version == 2:
        arrays = _version_2.core(arrays)
    run = _core.opened(arrays, resolve(header["method"]))
    run.ending = header["ending"]
    if version == VERSION and header["method_version"] == _tuning.VERSION:
        _state.restore(run, header["stage"], arrays)
    else:
        _core.restart(run, arrays)
    return run, header, arrays
