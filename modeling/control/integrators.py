"""Runge-Kutta methods over one step, for the states and for a cost that is integrated with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

# Of the state and the algebraic state: the state's rate, the cost's, and the algebraic equations.
Rates = Callable[[Any, Any], tuple[Any, Any, Any]]


class Move(NamedTuple):
    """One step. An implicit one holds where its `equations` vanish."""

    successor: Any
    integral: Any
    equations: Any


def euler(rates: Rates, x: Any, h: Any) -> Move:
    rate, cost, none = rates(x, None)
    return Move(x + h * rate, h * cost, none)


def rk4(rates: Rates, x: Any, h: Any) -> Move:
    k1, c1, none = rates(x, None)
    k2, c2, _ = rates(x + h / 2 * k1, None)
    k3, c3, _ = rates(x + h / 2 * k2, None)
    k4, c4, _ = rates(x + h * k3, None)
    return Move(x + h / 6 * (k1 + 2 * (k2 + k3) + k4), h / 6 * (c1 + 2 * (c2 + c3) + c4), none)


def radau(rates: Rates, x: Any, h: Any, changes: Any, algebraic: Any) -> Move:
    """Radau IIA collocation (Hairer and Wanner 1996, IV.5), of order 2d − 1 for d points.

    The unknowns have a column for each point: the state there less x, and the algebraic state.
    """
    degree = changes.size2()
    points, powers = np.array(ca.collocation_points(degree, "radau")), np.arange(1, degree + 1)
    # A polynomial that starts at zero has these slopes at the points, for its values there.
    values = points[:, None] ** powers
    slopes = (powers * values / points[:, None]) @ np.linalg.inv(values)
    weights = np.linalg.inv(slopes)[-1]
    equations, integral = [], 0
    for j in range(degree):
        rate, cost, balance = rates(x + changes[:, j], algebraic[:, j])
        equations += [changes @ ca.DM(slopes[j]) - h * rate, balance]
        integral += h * weights[j] * cost
    return Move(x + changes[:, -1], integral, ca.vertcat(*equations))
