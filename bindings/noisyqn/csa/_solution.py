"""What a solver of the subproblem returns, or raises."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Solution:
    """A feasible point of model CSA.

    `objective` is the true one at `gamma` without the scenarios in `dropped`. `optimal` is true
    only if that is proven.
    """

    gamma: float
    objective: float
    dropped: tuple[int, ...]
    optimal: bool


class SolverError(RuntimeError):
    """Ipopt did not solve a subproblem."""
