"""The paper's study, its claims and its report."""

__all__: list[str] = []
