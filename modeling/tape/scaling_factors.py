"""The suffix scaling_factor of Pyomo and AMPL."""

import numpy as np

from alm._typing import Vector
from alm.problem import Problem


def give_scaling_factors(problem: Problem, factors: Vector | None, rows: int) -> None:
    """The factors are those of the objective, the first `rows` rows and the variables, or NaN."""
    problem._scaling_factors = None
    if factors is None:
        return
    for i in np.flatnonzero((factors == 0) | np.isinf(factors)).tolist():
        name = "the objective"
        if i:
            name = problem._row_name(i - 1) if i <= rows else problem._variable_name(i - 1 - rows)
        raise ValueError(f"the scaling_factor of {name} is {factors[i]}")
    sizes, of_rows = np.abs(factors), np.full(problem.m, np.nan)
    of_rows[:rows] = sizes[1 : rows + 1]
    problem._scaling_factors = float(sizes[0]), of_rows, sizes[rows + 1 :]
