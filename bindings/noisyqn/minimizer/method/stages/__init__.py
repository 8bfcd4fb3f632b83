"""Each stage asks for points, is told their gradients, and returns the next stage or an ending."""

__all__: list[str] = []
