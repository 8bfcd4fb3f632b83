"""Refuse a size that cannot fit, before anything is allocated."""

import contextlib
import functools
import math
import sys
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def _machine_bytes() -> float:
    """Physical memory, or the container's share of it."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text()))
    return min(limits)


def _process_bytes() -> float:
    """The cap that `ulimit -v` puts on this process."""
    if sys.platform == "win32":
        return math.inf
    import resource

    cap, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if cap == resource.RLIM_INFINITY else cap


def _readable(size: float) -> str:
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1)) // 3), len(units) - 1)
    return f"{size / 1000**power:.3g} {units[power]}"


class TooLargeError(ValueError, MemoryError):
    """A size was refused before it was allocated."""


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `TooLargeError` if `what`, of `size` bytes, is more than this process can hold."""
    limit, used = _machine_bytes(), 0
    if (cap := _process_bytes()) < math.inf:  # the loaded libraries count against this cap
        import psutil

        if cap - (mapped := psutil.Process().memory_info().vms) < limit:
            limit, used = cap, mapped
    if size + used > limit:
        in_use = f", of which {_readable(used)} is in use" if size <= limit else ""
        raise TooLargeError(
            f"{what} needs {_readable(size)} of memory, and the limit here is "
            f"{_readable(limit)}{in_use}; {remedy}."
        )
