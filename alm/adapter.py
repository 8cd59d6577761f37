"""What front ends and hosts may know of a `Problem` beyond its public attributes."""

import copy

import numpy as np

from alm._typing import Vector
from alm.oracle import Functions
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.prox.row_sets import RowSets
from alm.prox.term import l1_weights
from alm.result import Result
from alm.start import Tuning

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


def tuning(result: Result) -> Tuning | None:
    return result._tuning


def is_l1(regularizer: Regularizer, n: int) -> bool:
    return l1_weights(regularizer, n) is not None


def give_scaling_factors(problem: Problem, factors: Vector | None, rows: int) -> None:
    """The factors are those of the objective, the first `rows` rows and the variables, or NaN."""
    problem._scaling_factors = None
    if factors is None:
        return
    for i in np.flatnonzero(np.isinf(factors)).tolist():
        name = "the objective"
        if i:
            name = problem._row_name(i - 1) if i <= rows else problem._variable_name(i - 1 - rows)
        raise ValueError(f"the scaling_factor of {name} is {factors[i]}")
    sizes = np.where(factors == 0, np.nan, np.abs(factors))  # AMPL's value of a suffix left unset
    of_rows = np.full(problem.m, np.nan)
    of_rows[:rows] = sizes[1 : rows + 1]
    problem._scaling_factors = float(sizes[0]), of_rows, sizes[rows + 1 :]
