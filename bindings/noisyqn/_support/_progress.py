"""The one progress bar."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def bar(
    label: str, total: float, *, show: bool | None, start: int = 0
) -> Iterator[Callable[[float], None]]:
    """Give a function to call with the amount done. With `show=None`, draw only for a person."""
    if show is False:
        yield lambda done: None
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("left"),
        progress.TimeRemainingColumn(),
    )
    hidden = show is None and not (console.is_terminal or console.is_jupyter)
    options: dict[str, Any] = {
        "disable": hidden,
        "transient": show is None,
        "redirect_stdout": False,
    }
    with progress.Progress(*columns, console=console, **options) as live:
        task = live.add_task(label, total=total, completed=start)
        yield lambda done: live.update(task, completed=done)
