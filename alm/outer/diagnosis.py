"""Evidence that a problem is locally infeasible or unbounded."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import lsqr

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.linalg.conversion import to_scipy
from alm.model import Model
from alm.subproblem import Subproblem

NEARLY_FEASIBLE = 1e-6
FARKAS_RADIUS = 1e3  # in multiples of the variables' own size
UNBOUNDED_BELOW = -1e20
DOMINANT = 1e-2  # the share of the largest move from which a variable counts as running away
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
    return bool(fall < 0.5 * (weights @ violations))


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


def keeps_falling(subproblem: Subproblem, origin: Vector, x: Vector, f: float) -> bool:
    """Whether feasible points further out are much lower still. A deep minimum is no ray."""
    for length in (8.0, 1024.0):
        before = f
        # Large terms may overflow to ∞ − ∞, which says nothing. A nearer point then decides.
        while math.isnan(f := _feasible_value(subproblem, x + length * (x - origin))):
            if (length := length / 2) < 1:
                return False
        if f > 2 * before:
            return False
    return True


def _feasible_value(subproblem: Subproblem, x: Vector) -> float:
    """f + h at a feasible point near x, or ∞ if none is found."""
    model, oracle = subproblem.model, subproblem.oracle
    x = least_violation_near(model, np.clip(x, model.lower, model.upper))
    h = subproblem.enter_domain(subproblem.from_user(x), x)
    oracle.move_to(x := subproblem.to_user(x))
    f, g = oracle.values() + h, oracle.g.copy()
    if model.row_sets is not None:
        f += model.row_sets.soft_penalty(g, np.zeros(model.m))
    if np.isnan(g).any():
        return math.nan
    return f if is_feasible_far_out(model, x, g) else math.inf


def follow_ray(subproblem: Subproblem, origin: Vector, x: Vector, level: float) -> Vector | None:
    """A point where ψ + h is below the level, if it keeps falling on the way from origin past x."""
    start = subproblem.value(x) + subproblem.regularizer(x)
    for direction in _rays(subproblem, origin, x):
        merit = start
        for length in 2.0 ** np.arange(-8, 200):  # longer strides would jump over a local minimum
            far: Vector = np.clip(x + length * direction, subproblem.lower, subproblem.upper)
            merit, before = subproblem.value(far) + subproblem.regularizer(far), merit
            if not merit < before:
                break
            if merit <= level:
                return far
    return None


def _rays(subproblem: Subproblem, origin: Vector, x: Vector) -> Iterator[Vector]:
    """The last move; the same without the variables that are settling; the same along the rows."""
    yield (move := x - origin)
    dominant = np.where(np.abs(move) > DOMINANT * norm_inf(move), move, 0.0)
    if not np.array_equal(move, dominant):
        yield dominant
    if subproblem.m and not subproblem.out_of_time() and norm_inf(move) > 0.3 * norm_inf(x) > 1:
        here, ahead = (subproblem.to_user(u) for u in (x, x + 1e6 * move))
        here, ahead = (least_violation_near(subproblem.model, u) for u in (here, ahead))
        yield subproblem.from_user(ahead - here)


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


def is_feasible_far_out(model: Model, x: Vector, g: Vector) -> bool:
    """Feasibility of a huge point, whose rows carry the round-off of huge terms."""
    if not model.m:
        return True
    terms = np.full(model.m, norm_inf(x))
    if model.oracle.jacobian_is_cheap():
        model.oracle.move_to(x)
        model.oracle.derivatives()
        model.oracle.jacobian.row_terms(x, terms)
    return bool(np.all(np.abs(model.violations(g)) <= np.maximum(NEARLY_FEASIBLE, 1e-9 * terms)))
