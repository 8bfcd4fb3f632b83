"""Minimise with a user's own noisy gradient. The public names are in `noisyqn` itself."""

__all__: list[str] = []
