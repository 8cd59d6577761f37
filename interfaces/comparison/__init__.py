"""Run our solvers and IPOPT on the same problems, and tabulate the outcome."""
