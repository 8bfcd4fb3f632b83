"""Checks, names, memory limits and progress bars, for every other package."""

__all__: list[str] = []
