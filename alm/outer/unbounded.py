"""Evidence that a problem is unbounded: a path on which the objective keeps falling."""

import math
from collections.abc import Iterator

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.kkt import NEARLY_FEASIBLE
from alm.model import Model
from alm.outer.diagnosis import least_violation_near
from alm.subproblem import Subproblem

DOMINANT = 1e-2  # the share of the largest move from which a variable counts as running away
RUNNING = 0.2  # the share of x from which a move counts as long
STRIDES = 200  # each twice as long as the last; longer ones would jump over a local minimum


Path = Iterator[tuple[Vector, float]]  # points with their merit


def follow_descent(subproblem: Subproblem, origin: Vector, x: Vector, late: bool) -> Vector | None:
    """A point below the subproblem's `lowest`, if the way from origin past x keeps falling.

    A search along the rows is dear, so it waits for a long move, or until it is `late`.
    """
    move = x - origin
    for path in _paths(subproblem, x, move, late or norm_inf(move) > RUNNING * norm_inf(x) > 1):
        before = math.inf
        for far, merit in path:
            if not merit < before:
                break
            if (before := merit) <= subproblem.lowest:
                return far
    return None


def _paths(subproblem: Subproblem, x: Vector, move: Vector, rows: bool) -> Iterator[Path]:
    """The last move: as it is, without the variables that are settling, and along the rows."""
    yield _ray(subproblem, x, move)
    dominant = np.where(np.abs(move) > DOMINANT * norm_inf(move), move, 0.0)
    if not np.array_equal(move, dominant):
        yield _ray(subproblem, x, dominant)
    may_touch_rows = subproblem.m and not subproblem.model.stays_interior
    if rows and may_touch_rows and not subproblem.out_of_time():
        here, ahead = (subproblem.to_user(u) for u in (x, x + 1e6 * move))
        here, ahead = (least_violation_near(subproblem, u) for u in (here, ahead))
        yield _ray(subproblem, x, subproblem.from_user(ahead - here))
        yield _along_rows(subproblem, here, subproblem.to_user(move))


def _ray(subproblem: Subproblem, x: Vector, direction: Vector) -> Path:
    for length in (0.0, *2.0 ** np.arange(-8, STRIDES)):
        far = np.clip(x + length * direction, subproblem.lower, subproblem.upper)
        yield far, subproblem.value(far) + subproblem.regularizer(far)


def _along_rows(subproblem: Subproblem, x: Vector, move: Vector) -> Path:
    """From the user's x, return to the feasible set after each stride. That bends the path."""
    x, merit = _feasible_near(subproblem, x)
    for _ in range(STRIDES):
        yield subproblem.from_user(x), merit
        if subproblem.out_of_time():
            return
        (x, merit), before = _feasible_near(subproblem, x + move), x
        move = 2 * (x - before)


def keeps_falling(subproblem: Subproblem, origin: Vector, x: Vector, f: float) -> bool:
    """Whether feasible points further out are much lower still. A deep minimum is no ray."""
    for length in (8.0, 1024.0):
        before = f
        # Large terms may overflow to ∞ − ∞, which says nothing. A nearer point then decides.
        while math.isnan(f := _feasible_near(subproblem, x + length * (x - origin))[1]):
            if (length := length / 2) < 1:
                return False
        if f > 2 * before:
            return False
    return True


def _feasible_near(subproblem: Subproblem, x: Vector) -> tuple[Vector, float]:
    """A point near the user's x, and the objective there if it is feasible, or else ∞."""
    model, oracle = subproblem.model, subproblem.oracle
    x = least_violation_near(subproblem, np.clip(x, model.lower, model.upper))
    h = subproblem.enter_domain(subproblem.from_user(x), x)
    oracle.move_to(x := subproblem.to_user(x))
    f, g = oracle.values() + h, oracle.g.copy()
    if model.row_sets is not None:
        f += model.row_sets.soft_penalty(g, np.zeros(model.m))
    if np.isnan(g).any():
        return x, math.nan
    return x, f if is_feasible_far_out(model, x, g) else math.inf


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
