"""Solvers for the composite subproblem, one in each file."""
