"""Evidence that a problem is locally infeasible."""

import numpy as np
from scipy.sparse.linalg import lsqr

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.linalg.conversion import to_scipy
from alm.model import Model

NEARLY_FEASIBLE = 1e-6
FARKAS_RADIUS = 1e3  # in multiples of the variables' own size
RESTORATION_STEPS = 15
SMALL_JACOBIAN = 10_000  # entries


def worst_rows(model: Model, g: Vector, count: int = 3) -> str:
    excess = np.abs(model.violations(g))
    rows = [i for i in np.argsort(-excess, kind="stable")[:count].tolist() if excess[i] > 0]
    named = (f"{model.problem._row_name(i)} (by {excess[i]:.3g})" for i in rows)
    return f"most violated: {', '.join(named)}"


def is_locally_infeasible(model: Model, x: Vector, g: Vector, weights: Vector) -> bool:
    """Farkas' test: no step within a large radius satisfies this sum of the linearised rows."""
    violations = model.violations(g)
    weights = np.where(weights * violations > 0, weights, 0.0)
    if not weights.any():
        return False
    slope = row_slope(model, x, weights)
    room = np.where(slope > 0, x - model.lower, model.upper - x)
    reach = np.minimum(room, FARKAS_RADIUS * np.maximum(model.scaling.variables, np.abs(x)))
    fall = float(np.abs(slope) @ reach)
    if model.term is not None:
        fall = min(fall, model.term.largest_fall(x, slope, FARKAS_RADIUS))
    return bool(fall < 0.5 * (weights @ violations)) and not _can_be_restored(model, x, violations)


def _can_be_restored(model: Model, x: Vector, violations: Vector) -> bool:
    """Nearly parallel rows meet far beyond that radius, where Gauss-Newton steps still get."""
    x = least_violation_near(model, x)
    if model.term is not None and not model.term.value(x) < np.inf:
        return False
    model.oracle.move_to(x)
    model.oracle.values()
    sizes = model.scaling.rows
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


def least_violation_near(model: Model, x: Vector) -> Vector:
    """Gauss-Newton steps on the violated rows, with the objective left aside."""
    oracle = model.oracle

    def squared_violation(x: Vector) -> float:
        oracle.move_to(x)
        oracle.values()
        return float(np.sum(model.violations(oracle.g) ** 2))

    for _ in range(RESTORATION_STEPS if model.m and oracle.jacobian_is_cheap() else 0):
        oracle.move_to(x)
        oracle.values()
        oracle.derivatives()
        excess, stored = model.violations(oracle.g), oracle.jacobian
        if not 0 < norm_inf(excess) + 0 * norm_inf(stored.data) < np.inf:
            break
        jacobian = to_scipy(stored)
        rows = np.flatnonzero((excess != 0) | (model.row_lower == model.row_upper))
        if model.m * model.n <= SMALL_JACOBIAN:
            step = np.linalg.lstsq(jacobian.toarray()[rows], excess[rows], 1e-12)[0]
        else:
            step = lsqr(jacobian[rows], excess[rows], atol=1e-12, btol=1e-12, iter_lim=50)[0]
        trials = [
            np.clip(x - length * step, model.lower, model.upper) for length in (0, 1, 0.5, 0.1)
        ]
        if (x := min(trials, key=squared_violation)) is trials[0]:
            break
    return x
