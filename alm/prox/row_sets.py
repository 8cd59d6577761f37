"""Blocks of rows that lie in a set other than a box, or that are penalised without a multiplier."""

import math
from collections.abc import Iterable

import numpy as np

from alm._typing import Box, Vector
from alm.prox import _arguments as arguments
from alm.prox._arguments import IndexLike
from alm.prox._batches import Batch, batches
from alm.prox.base import Set, UnionOfBoxes, is_unbounded
from alm.prox.calculus import Soft, require_set

RowSetsLike = Iterable[tuple[IndexLike, Set | Soft]]

# Steps along y that test whether y is normal to a set, relative to the size of g. A long one has
# the least round-off. Only a short one stays on its branch of a nonconvex set, and a step back
# finds that branch if g lies midway between two.
NORMAL_STEPS = (1e-3, 1e-6, 1e-9, 1e-12, -1e-9, -1e-12)


class RowSets:
    """The compiled kernels see these rows as unbounded. This class adds what they contribute.

    Attributes
    ----------
    covered, in_set
        Masks of all its rows, and of those that are not soft.
    are_boxes
        Whether the penalty is everywhere that of some box, which `pieces` gives.
    """

    def __init__(self, row_sets: RowSetsLike, m: int) -> None:
        hard, soft = [], []
        self.in_set, self.covered = np.zeros((2, m), dtype=bool)
        self.weights = np.zeros(m)
        for rows, item in arguments.indexed("row_sets", row_sets):
            arguments.require_below("a block of row_sets", rows, m)
            if isinstance(item, Soft):
                if item.weight.size not in (1, rows.size):
                    raise ValueError(
                        f"the weight of Soft has length {item.weight.size}, expected {rows.size}"
                    )
                self.weights[rows], region = item.weight, item.set
                soft.append((rows, region))
            else:
                self.in_set[rows], region = True, require_set("row_sets", item)
                hard.append((rows, region))
            region._check_size(rows.size)
            self.covered[rows] = True
        self.hard, self.soft = batches(hard), batches(soft)
        self.convex = all(region.convex for _, region in hard + soft)
        self.are_boxes = not soft and all(isinstance(region, UnionOfBoxes) for _, region in hard)

    def check(self, row_bounds: Box) -> None:
        lower, upper = row_bounds
        if not is_unbounded(lower[self.covered], upper[self.covered]):
            row = np.argmax(self.covered & (np.isfinite(lower) | np.isfinite(upper)))
            raise ValueError(
                f"row {row} is in row_sets, so its constraint_bounds must be infinite; "
                "repeat the row to bound it too"
            )

    def metric(self, sigma: Vector) -> Vector:
        """Σ as it applies to these rows."""
        applied = sigma.copy()
        for batch in self.hard:
            applied[batch.indices] = _metric(batch, sigma)
        return applied

    def penalty(self, g: Vector, y: Vector, sigma: Vector, y_hat: Vector) -> tuple[float, float]:
        """Fill in ŷ. Returns the blocks' share of ψ, and how far g is from the points aimed at."""
        total, violation = self.soft_penalty(g, y_hat), 0.0
        for batch in self.hard:
            values, old, weight = g[batch.indices], y[batch.indices], _metric(batch, sigma)
            shifted = values + old / weight
            nearest = _project(batch, shifted, weight)
            error = values - nearest
            y_hat[batch.indices] = new = np.where(nearest == shifted, 0.0, old + weight * error)
            total += 0.5 * float(np.vdot(error, old + new))
            violation = max(violation, float(np.abs(error).max()))
        return total, violation

    def soft_penalty(self, g: Vector, y: Vector) -> float:
        """What the soft rows add to the objective. Its derivative by them goes to y."""
        total = 0.0
        for batch in self.soft:
            excess = g[batch.indices] - batch.project(g[batch.indices])
            y[batch.indices] = slope = self.weights[batch.indices] * excess
            total += 0.5 * float(np.vdot(slope, excess))
        return total

    def pieces(self, shifted: Vector, sigma: Vector, lower: Vector, upper: Vector) -> None:
        """Write the box whose penalty equals ours at g + Σ⁻¹y, and is no less anywhere else."""
        for rows, region in self.hard:
            assert isinstance(region, UnionOfBoxes)
            lower[rows], upper[rows] = region._piece(shifted[rows], sigma[rows])

    def violations(self, g: Vector, out: Vector) -> None:
        for batch in self.hard:
            out[batch.indices] = g[batch.indices] - batch.project(g[batch.indices])

    def errors(self, g: Vector, y: Vector, sigma: Vector, scale: Vector, out: Vector) -> None:
        """The scaled ‖g − Π(g + y/σ)‖∞ of a block on all its rows, so that they grow as one."""
        for batch in self.hard:
            rows, weight = batch.indices, _metric(batch, sigma)
            error = g[rows] - _project(batch, g[rows] + y[rows] / weight, weight)
            out[rows] = _largest(_metric(batch, scale) * error)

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
        for batch in self.hard:
            rows, values = batch.indices, g[batch.indices]
            nearest = batch.project(values)
            point, y[rows] = _normal(batch, values, guess[rows], nearest)
            for worst, u in ((feasibility, nearest), (complementarity, point)):
                relative = np.abs(values - u) / np.maximum(floors[:, rows], np.abs(u))
                np.maximum(worst, relative.max(axis=(1, 2)), out=worst)
            gap += float(np.abs(np.vecdot(y[rows], values - point)).sum())
        return feasibility, complementarity, gap


def _metric(batch: Batch, sigma: Vector) -> Vector:
    """Most projections need one weight for a whole block. It is the least of the block's."""
    weights = sigma[batch.indices]
    if isinstance(batch.region, UnionOfBoxes):
        return weights
    return weights.min(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _project(batch: Batch, v: Vector, weights: Vector) -> Vector:
    if isinstance(batch.region, UnionOfBoxes):
        lower, upper = batch.region._piece(v, weights)
        return np.minimum(np.maximum(v, lower), upper)
    return batch.project(v)


def _largest(matrix: Vector) -> Vector:
    return np.abs(matrix).max(axis=1, keepdims=True)  # type: ignore[no-any-return]


def _normal(batch: Batch, g: Vector, y: Vector, nearest: Vector) -> tuple[Vector, Vector]:
    """A point of the set and a normal there, as near to g and y as can be found.

    For any v and t > 0, (v − Π(v)) / t is normal to the set at Π(v), convex or not.
    """
    size, length = np.maximum(1.0, _largest(g)), _largest(y)
    unit = size / np.where(length > 0, length, 1.0)
    best_point, best_normal, least = nearest, np.zeros(y.shape), np.where(length > 0, math.inf, 0.0)
    for step in NORMAL_STEPS[: 3 if batch.region.convex else None]:
        t = abs(step) * unit
        v = batch.project(g + step * unit * y) + t * y
        point = batch.project(v)
        normal = (v - point) / t
        miss = np.maximum(_largest(g - point) / size, _largest(normal - y) / np.maximum(1, length))
        better = miss < least
        best_point = np.where(better, point, best_point)
        best_normal, least = np.where(better, normal, best_normal), np.where(better, miss, least)
    return best_point, best_normal
