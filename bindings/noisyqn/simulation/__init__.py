"""`simulate`: its plan, its two drivers and its result."""

__all__: list[str] = []
