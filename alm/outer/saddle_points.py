"""Leave stationary points that are not minima."""

import numpy as np

from alm._kernels.vectors import dot, norm_inf
from alm._typing import Vector
from alm.kkt import Certificate
from alm.model import Model
from alm.subproblem import Subproblem

CLEARLY_NEGATIVE = 1e-6  # in scaled units
STRONGLY_ACTIVE = 1e-7
INVERSE_ITERATIONS = 15


def downhill_point(subproblem: Subproblem, point: Certificate) -> Vector | None:
    """A point along negative curvature of the Lagrangian in the tangent space, if there is any."""
    direction = _negative_curvature(subproblem, point)
    if direction is None:
        return None
    model, oracle = subproblem.model, subproblem.oracle
    direction /= norm_inf(direction / np.maximum(subproblem.scaling.variables, np.abs(point.x)))

    def lagrangian(x: Vector) -> float:
        oracle.move_to(x)
        return oracle.values() + dot(model.l1, np.abs(x)) + dot(point.y, oracle.g - point.g)

    target = point.f - subproblem.noise(point.f)
    for length in 0.25 ** np.arange(1, 8):
        for sign in (1.0, -1.0):
            x: Vector = np.clip(point.x + sign * length * direction, model.lower, model.upper)
            if lagrangian(x) < target:
                return x
    return None


def is_flat(model: Model, point: Certificate) -> bool:
    """Whether the objective has no slope at all here, although it is not constant."""
    model.oracle.move_to(point.x)
    if model.objective_gradient().any() or model.term is not None:
        return False
    model.oracle.move_to(model.nudged(point.x, 0.1))
    return bool(model.objective_gradient().any())


def _negative_curvature(subproblem: Subproblem, point: Certificate) -> Vector | None:
    """Inverse iteration with the least shift that makes the reduced Hessian positive definite."""
    model, system, n = subproblem.model, subproblem.saddle_system(), subproblem.n
    scaling, oracle = subproblem.scaling, model.oracle
    oracle.move_to(point.x)
    oracle.derivatives()
    system.update_hessian(point.y)
    strong = STRONGLY_ACTIVE * scaling.floor
    pressed = np.abs(np.abs(point.z) - model.l1) > strong
    system.mask[:n] = ~pressed & (model.lower < model.upper)
    system.mask[n:] = (np.abs(point.y) > strong) | (model.row_lower == model.row_upper)
    system.diagonal[:n], system.diagonal[n:] = 0.0, 1e-9 / scaling.penalty
    system.last_shift = 3 * CLEARLY_NEGATIVE
    if not system.factor_convex(CLEARLY_NEGATIVE) or system.shift <= CLEARLY_NEGATIVE:
        return None
    return system.negative_curvature(INVERSE_ITERATIONS)
