"""The table of methods, and the stepper that drives one from Python."""

__all__: list[str] = []
