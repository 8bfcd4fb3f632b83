"""Projections onto polyhedra: sets with bounds on the variables and on the rows of A x."""
