"""Property-based checks of a method: `nq.verify`, and the problems that it draws."""

from noisyqn.verification._result import Check, Verification
from noisyqn.verification._strategies import quadratics
from noisyqn.verification._verify import PROPERTIES

__all__ = ["PROPERTIES", "Check", "Verification", "quadratics"]
