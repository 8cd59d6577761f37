"""Evidence that a problem is locally infeasible."""

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.kkt import NEARLY_FEASIBLE
from alm.linalg.saddle import SaddleSystem
from alm.model import FARKAS_RADIUS, Model
from alm.subproblem import CHEAP_FACTORIZATION, Subproblem

RESTORATION_STEPS = 15
DAMPING = 1e-24  # of a Gauss-Newton step, for rows that contradict each other


def is_locally_infeasible(subproblem: Subproblem, x: Vector, g: Vector, weights: Vector) -> bool:
    """Farkas' test: no step within a large radius satisfies this sum of the linearised rows."""
    model = subproblem.model
    violations = model.violations(g)
    weights = np.where(weights * violations > 0, weights, 0.0)
    if not weights.any():
        return False
    slope = row_slope(model, x, weights)
    room = np.where(slope > 0, x - model.lower, model.upper - x)
    reach = np.minimum(room, FARKAS_RADIUS * np.maximum(subproblem.scaling.variables, np.abs(x)))
    fall = float(np.abs(slope) @ reach)
    if model.term is not None:
        fall = min(fall, model.term.largest_fall(x, slope, FARKAS_RADIUS))
    return bool(fall < 0.5 * (weights @ violations)) and not _can_be_restored(
        subproblem, x, violations
    )


def _can_be_restored(subproblem: Subproblem, x: Vector, violations: Vector) -> bool:
    """Nearly parallel rows meet far beyond that radius, where Gauss-Newton steps still get."""
    model, x = subproblem.model, least_violation_near(subproblem, x)
    if model.term is not None and not model.term.value(x) < np.inf:
        return False
    model.oracle.move_to(x)
    model.oracle.values()
    sizes = subproblem.scaling.rows
    left = norm_inf(sizes * model.violations(model.oracle.g))
    return left <= NEARLY_FEASIBLE * norm_inf(sizes * violations)


def row_slope(model: Model, x: Vector, weights: Vector) -> Vector:
    """Jᵀ weights."""
    oracle, (slope, objective_slope) = model.oracle, np.zeros((2, model.n))
    oracle.move_to(x)
    if oracle.jacobian_is_cheap():
        oracle.derivatives()
        oracle.jacobian.add_transposed(weights, slope)
    elif weights.any():
        oracle.lagrangian_gradient(np.zeros(model.m), objective_slope)
        factor = 1e8 * max(1.0, norm_inf(objective_slope)) / norm_inf(weights)  # to drown ∇f
        oracle.lagrangian_gradient(factor * weights, slope)
        slope[:] = (slope - objective_slope) / factor
    return slope


def rows_system(subproblem: Subproblem) -> SaddleSystem:
    """The saddle-point system without curvature."""
    return subproblem.workspace(rows_system, lambda: SaddleSystem(subproblem.oracle, False))


def least_violation_near(subproblem: Subproblem, x: Vector) -> Vector:
    """Gauss-Newton steps on the violated rows, with the objective left aside."""
    model, oracle, scaling, n = subproblem.model, subproblem.oracle, subproblem.scaling, x.size
    if not (model.m and oracle.jacobian_is_cheap()):
        return x

    def squared_violation(x: Vector) -> float:
        oracle.move_to(x)
        oracle.values()
        return float(np.sum((scaling.rows * model.violations(oracle.g)) ** 2))

    rhs, solution = np.zeros((2, n + model.m))
    for _ in range(RESTORATION_STEPS):
        before = squared_violation(x)
        oracle.derivatives()
        system = rows_system(subproblem)
        if not 0 < before < np.inf or system.cost > CHEAP_FACTORIZATION:
            break
        rhs[n:] = excess = model.violations(oracle.g)
        slope = row_slope(model, x, scaling.rows**2 * excess)
        system.begin(scaling.saddle)
        system.mask[:n] = np.where(slope > 0, x > model.lower, x < model.upper)
        system.mask[n:] = (excess != 0) | (model.row_lower == model.row_upper)
        system.diagonal[n:] = DAMPING / scaling.penalty
        if not system.factor(1.0):
            break
        system.solve(rhs, solution)
        trials = [np.clip(x - t * solution[:n], model.lower, model.upper) for t in (1, 0.5, 0.1)]
        values = np.nan_to_num([squared_violation(trial) for trial in trials], nan=np.inf)
        if not values.min() < before:
            break
        x = trials[int(values.argmin())]
        if values.min() > 0.9 * before:
            break
    return x
