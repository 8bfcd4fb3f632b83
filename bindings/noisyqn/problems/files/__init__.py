"""Readers of matrices and vectors. The public name is `noisyqn.problems.load`."""

__all__: list[str] = []
