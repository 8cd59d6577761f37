"""What front ends and hosts may know of a `Problem` beyond its public attributes."""

import copy
import dataclasses

import numpy as np

from alm._typing import Box, Vector
from alm.oracle import Functions, Oracle
from alm.outer.start import Start, Tuning
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.result import Result
from alm.row_sets import RowSets
from alm.solver import Solver

define = Problem._define  # fills in a `blank` problem


def blank() -> Problem:
    return Problem.__new__(Problem)


def functions(problem: Problem) -> Functions:
    return problem._functions


def with_functions(problem: Problem, functions: Functions) -> Problem:
    other = copy.copy(problem)
    other._functions = functions
    return other


def row_sets(problem: Problem) -> RowSets | None:
    return problem._row_sets


def run(
    solver: Solver, p: Vector, start: Start, box: Box, row_box: Box, max_time: float | None
) -> Result:
    """Solve with data that is known to be valid. A `max_time` replaces the solver's own."""
    options = solver._options
    if max_time is not None:
        options = dataclasses.replace(options, max_time=max_time)
    return solver._run(p, start, box, row_box, options)


def oracle(solver: Solver) -> Oracle:
    return solver._subproblem.oracle


def tuning(result: Result) -> Tuning | None:
    return result._tuning


def is_l1(regularizer: Regularizer, n: int) -> bool:
    return regularizer._l1_weights(n) is not None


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
