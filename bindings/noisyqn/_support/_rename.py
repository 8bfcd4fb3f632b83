"""Replace a file in one step, on every system."""

import time
from pathlib import Path

_RETRY_SECONDS = (0.001, 0.01, 0.1, 0.2, 0.5, 1.0, 2.0)


def rename(source: Path, target: Path) -> None:
    """Replace `target` at once. Windows refuses that while a reader has it open, so try again."""
    for pause in _RETRY_SECONDS:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    source.replace(target)
