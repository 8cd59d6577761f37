"""Blocks of rows that lie in a set other than a box, or that are penalised without a multiplier."""

import math
from collections.abc import Iterable

import numpy as np

from alm._kernels.vectors import dot, norm_inf
from alm._typing import Box, Vector
from alm.prox import _arguments as arguments
from alm.prox._arguments import IndexLike, Positions
from alm.prox.base import Set, is_unbounded
from alm.prox.calculus import Soft, require_set

RowSetsLike = Iterable[tuple[IndexLike, Set | Soft]]

# Lengths of the step along y that tests whether y is normal to a set, relative to the size of g.
# A long one has the least round-off. Only a short one stays on its branch of a nonconvex set.
NORMAL_STEPS = (1e-3, 1e-6, 1e-9, 1e-12)


class RowSets:
    """The compiled kernels see these rows as unbounded. This class adds what they contribute.

    A projection needs one penalty for its whole block: the least of the block's entries of Σ.
    """

    def __init__(self, row_sets: RowSetsLike, m: int) -> None:
        self.hard: list[tuple[Positions, Set]] = []
        self.soft: list[tuple[Positions, Soft]] = []
        self.in_set, self.covered = np.zeros((2, m), dtype=bool)
        for rows, item in arguments.indexed("row_sets", row_sets):
            arguments.require_below("a block of row_sets", rows, m)
            self.covered[rows] = True
            if isinstance(item, Soft):
                item.set._check_size(rows.size)
                if item.weight.size not in (1, rows.size):
                    raise ValueError(
                        f"the weight of Soft has length {item.weight.size}, expected {rows.size}"
                    )
                self.soft.append((rows, item))
            else:
                require_set("row_sets", item)._check_size(rows.size)
                self.hard.append((rows, item))
                self.in_set[rows] = True
        self.convex = all(d.convex for _, d in self.hard) and all(
            soft.set.convex for _, soft in self.soft
        )

    def check(self, row_bounds: Box) -> None:
        lower, upper = row_bounds
        if not is_unbounded(lower[self.covered], upper[self.covered]):
            row = np.argmax(self.covered & (np.isfinite(lower) | np.isfinite(upper)))
            raise ValueError(
                f"row {row} is in row_sets, so its constraint_bounds must be infinite; "
                "repeat the row to bound it too"
            )

    def penalty(self, g: Vector, y: Vector, sigma: Vector, y_hat: Vector) -> tuple[float, float]:
        """Fill in ŷ. Returns the blocks' share of ψ, and how far g is from the points aimed at."""
        total, violation = self.soft_penalty(g, y_hat), 0.0
        for rows, region in self.hard:
            weight, values, old = sigma[rows].min(), g[rows], y[rows]
            shifted = values + old / weight
            nearest = _project(region, shifted)
            error = values - nearest
            y_hat[rows] = np.where(nearest == shifted, 0.0, old + weight * error)
            total += dot(error, old) + 0.5 * weight * dot(error, error)
            violation = max(violation, norm_inf(error))
        return total, violation

    def soft_penalty(self, g: Vector, y: Vector) -> float:
        """What the soft rows add to the objective. Its derivative by them goes to y."""
        total = 0.0
        for rows, soft in self.soft:
            excess = g[rows] - _project(soft.set, g[rows])
            y[rows] = slope = soft.weight * excess
            total += 0.5 * dot(slope, excess)
        return total

    def violations(self, g: Vector, out: Vector) -> None:
        for rows, region in self.hard:
            out[rows] = g[rows] - _project(region, g[rows])

    def errors(self, g: Vector, y: Vector, sigma: Vector, scale: Vector, out: Vector) -> None:
        """The scaled ‖g − Π(g + y/σ)‖∞ of a block on all its rows, so that they grow as one."""
        for rows, region in self.hard:
            error = g[rows] - _project(region, g[rows] + y[rows] / sigma[rows].min())
            out[rows] = scale[rows].min() * norm_inf(error)

    def safeguard(self, estimate: Vector, limit: Vector, y: Vector) -> None:
        """y ← the estimate, within the limit. Such a multiplier may have either sign."""
        np.copyto(y, np.clip(np.nan_to_num(estimate), -limit, limit), where=self.in_set)

    def residuals(
        self, g: Vector, guess: Vector, floors: Vector, y: Vector
    ) -> tuple[Vector, Vector, float]:
        """Write to y a normal of each set at a point u of it, close to the guess and to g.

        Returns ‖g − Π(g)‖∞ and ‖g − u‖∞, relative to each row of `floors`, and Σ|yᵀ(g − u)|.
        """
        feasibility, complementarity, gap = np.zeros(len(floors)), np.zeros(len(floors)), 0.0
        for rows, region in self.hard:
            values = g[rows]
            nearest = _project(region, values)
            point, y[rows] = _normal(region, values, guess[rows], nearest)
            for worst, u in ((feasibility, nearest), (complementarity, point)):
                relative = np.abs(values - u) / np.maximum(floors[:, rows], np.abs(u))
                np.maximum(worst, relative.max(axis=1), out=worst)
            gap += abs(dot(y[rows], values - point))
        return feasibility, complementarity, gap


def _project(region: Set, v: Vector) -> Vector:
    if not dot(v, v) < math.inf:
        return np.full(v.size, math.nan)
    nearest = np.asarray(region.project(v.copy()), dtype=np.float64)
    if nearest.shape != v.shape:
        raise ValueError(f"project returned shape {nearest.shape}, expected {v.shape}")
    return nearest


def _normal(region: Set, g: Vector, y: Vector, nearest: Vector) -> tuple[Vector, Vector]:
    """A point of the set and a normal there, as near to g and y as can be found.

    For any v and t > 0, (v − Π(v)) / t is normal to the set at Π(v), convex or not.
    """
    size, length = max(1.0, norm_inf(g)), norm_inf(y)
    best, least = (nearest, np.zeros(y.size)), length / max(1.0, length)
    for step in NORMAL_STEPS if 0 < length < math.inf else ():
        t = step * size / length
        v = _project(region, g + t * y) + t * y
        point = _project(region, v)
        normal = (v - point) / t
        miss = max(norm_inf(g - point) / size, norm_inf(normal - y) / max(1.0, length))
        if miss < least:
            best, least = (point, normal), miss
    return best
