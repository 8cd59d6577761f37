"""A quasi-Newton Hessian for one function of a few variables.

Each function that lacks a Hessian has its own, and the rest of the model stays exact. These are the
partitioned updates of Griewank and Toint (1982), with the symmetric rank-one formula, which can
learn negative curvature. With few variables, an estimate starts from differences of the gradient,
and starts afresh when it has gone stale.
"""

from collections.abc import Callable

import numpy as np

from alm._typing import Vector

MAX_DIFFERENCED = 50  # variables; with more, the estimate starts at zero
STEP = 1e-5  # relative; long enough for a gradient that comes from differences itself
NOISE = 1e-9  # a change in the gradient of this relative size teaches nothing
STALE = 0.1  # the share of a change in the gradient that an estimate may miss
SMALLEST_COSINE = 1e-2  # below it the rank-one update is huge, and Powell's takes its place


class Secant:
    def __init__(self, x: Vector, gradient: Vector, hessian: Vector) -> None:
        self.x, self.gradient, self.hessian = x, gradient, hessian

    def is_stale(self, x: Vector, gradient: Vector) -> bool:
        change = gradient - self.gradient
        allowed = STALE * np.linalg.norm(change) + NOISE * np.linalg.norm(gradient)
        return bool(np.linalg.norm(change - self.hessian @ (x - self.x)) > allowed)

    def update(self, x: Vector, gradient: Vector) -> Vector:
        step = x - self.x
        miss = gradient - self.gradient - self.hessian @ step
        if not np.isfinite(miss).all():
            return self.hessian
        length, size, along = np.linalg.norm(step), np.linalg.norm(miss), miss @ step
        if length > 0 and size > NOISE * np.linalg.norm(gradient):
            if abs(along) > SMALLEST_COSINE * length * size:
                self.hessian += np.outer(miss, miss) / along
            else:
                half = np.outer(miss - along / (2 * length**2) * step, step) / length**2
                self.hessian += half + half.T
            self.x, self.gradient = x, gradient
        return self.hessian


def slope_changes(slopes: Callable[[Vector], Vector], x: Vector, at_x: Vector) -> Vector:
    """For a first estimate: row j is the derivative of the slopes by x[j], or zero if unknown."""
    changes = np.zeros((x.size, at_x.size))
    for j in range(x.size):
        for sign in (1, -1):  # the function may end on one side
            point = x.copy()
            point[j] += sign * STEP * max(abs(x[j]), 1e-2)
            change = (slopes(point) - at_x) / (point[j] - x[j])
            if np.isfinite(change).all():
                changes[j] = change
                break
    return changes
