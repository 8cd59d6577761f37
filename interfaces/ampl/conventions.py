"""The signs and codes with which AMPL reports a solve. Pyomo has taken them over."""

import numpy as np

from alm._typing import Vector
from alm.problem import Problem
from alm.result import Result, Status

# Each hundred is a class: solved, (doubtful), infeasible, unbounded, stopped by a limit, failed.
SOLVE_CODES = {
    Status.SOLVED: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.MAX_ITER: 400,
    Status.MAX_TIME: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
    Status.EVALUATION_ERROR: 501,
}


def switch_signs(problem: Problem, multipliers: Vector) -> Vector:
    """Our multipliers to duals, or back. A dual is the slope of the optimal value in its bound."""
    return multipliers + 0.0 if problem.maximize else 0.0 - multipliers


def variable_suffixes(problem: Problem, result: Result) -> dict[str, Vector]:
    """The duals of the bounds on x, together and for each side."""
    return {
        "rc": switch_signs(problem, result.z),
        "ipopt_zL_out": switch_signs(problem, np.minimum(result.z, 0.0)),
        "ipopt_zU_out": switch_signs(problem, np.maximum(result.z, 0.0)),
    }
