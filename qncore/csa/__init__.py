"""The chance-constrained subproblem: its coefficients, its screen and its exact solver."""
