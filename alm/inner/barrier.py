"""The logarithmic barrier on the bounds of v = (x, s), with a multiplier z for each bound."""

import numpy as np

from alm._kernels.sparse import Csr
from alm._typing import Vector
from alm.model import Model

PUSH = 1e-2  # how far a start is moved inside, relative to the bound and the interval
DRIFT = 1e-5  # a pull towards a lone bound, so that the barrier alone cannot push v to infinity
Z_RANGE = 1e10  # z stays within this factor of μ / gap


class Barrier:
    """Each finite bound has a row in `matrix`, so that gap = matrix v − offset > 0.

    The gaps are variables of their own: v − bound would round to zero long before they are done.
    μ is in scaled units.
    """

    def __init__(self, model: Model, relaxation: float) -> None:
        self.n, scaling = model.n, model.scaling
        self.lower = lower = np.concatenate((model.lower, model.row_lower))
        self.upper = upper = np.concatenate((model.upper, model.row_upper))
        self.sizes = np.concatenate((scaling.variables, 1 / scaling.rows))
        self.unit = scaling.objective
        movable = lower < upper
        # Inequalities may leave no interior, so they get a part of the tolerance on feasibility.
        room = relaxation * scaling.row_floor * movable[self.n :]
        lower[self.n :] -= room
        upper[self.n :] += room
        below, above = movable & (lower > -np.inf), movable & (upper < np.inf)
        self.slack = (below | above)[self.n :]
        self.constrains = (self.slack | ~movable[self.n :]).astype(float)
        self.movable = movable.astype(float)
        self.movable[self.n :] = self.slack

        first, second = below.nonzero()[0], above.nonzero()[0]
        self.index = np.concatenate((first, second))
        self.size = self.index.size
        self.sign = np.ones(self.size)
        self.sign[first.size :] = -1.0
        self.bound = np.concatenate((lower[first], upper[second]))
        self.matrix = Csr(lower.size, np.arange(self.size + 1), self.index, self.sign)
        self.gap_sizes = self.sizes[self.index]
        self.drift = DRIFT * (below ^ above)[self.index] / self.gap_sizes

    def push_inside(self, v: Vector) -> Vector:
        v = np.minimum(np.maximum(v, self.lower), self.upper)
        width = (self.upper - self.lower)[self.index]
        push = PUSH * np.minimum(np.maximum(self.gap_sizes, np.abs(self.bound)), width)
        close = self.sign * (v[self.index] - self.bound) < push
        v[self.index[close]] = (self.bound + self.sign * push)[close]
        return v

    def start(self, v: Vector) -> None:
        self.gap = np.maximum(self.sign * (v[self.index] - self.bound), 1e-100)
        self.z = self.unit / self.gap_sizes

    def resume(self, slope: Vector, mu: float) -> None:
        """Let z balance the Lagrangian's slope, where that is more than μ asks for."""
        self.z = np.maximum(self.sign * slope[self.index], mu * self.unit / self.gap)

    def logarithm(self, gap: Vector) -> float:
        return float(np.log(gap).sum() - self.drift @ gap) if self.size else 0.0

    def derivatives(self, mu: float) -> tuple[Vector, Vector]:
        """The primal-dual curvature z / gap and the gradient of −μ logarithm, for each of v."""
        curvature, gradient = np.zeros((2, self.lower.size))
        if self.size:
            self.matrix.column_terms(self.z / self.gap, curvature)
            self.matrix.add_transposed(mu * self.unit * (self.drift - 1 / self.gap), gradient)
        return curvature, gradient

    def gap_step(self, step: Vector) -> Vector:
        out = np.zeros(self.size)
        self.matrix.add_product(step, out)
        return out

    def longest_step(self, step: Vector, mu: float) -> float:
        """The longest step up to 1 that keeps a part of every gap."""
        return _to_boundary(self.gap, self.gap_step(step), mu) if self.size else 1.0

    def moved(self, v: Vector, step: Vector, length: float) -> tuple[Vector, Vector]:
        v = v + length * step
        if not self.size:
            return v, self.gap
        gap = self.gap + length * self.gap_step(step)
        return np.minimum(np.maximum(v, self.lower), self.upper), gap

    def accept(self, step: Vector, gap: Vector, mu: float) -> None:
        """Take the new gaps, and move z by its own longest step."""
        if self.size:
            change = (mu * self.unit - self.z * self.gap_step(step)) / self.gap - self.z
            z = self.z + _to_boundary(self.z, change, mu) * change
            central = mu * self.unit / gap
            self.gap, self.z = gap, np.minimum(np.maximum(z, central / Z_RANGE), central * Z_RANGE)

    def nearest_vertex(self, v: Vector) -> Vector:
        """x with the bounds made exact whose multiplier outweighs their gap."""
        if not self.size:
            return v[: self.n]
        active = self.gap * self.unit < self.z * self.gap_sizes**2
        v = v.copy()
        v[self.index[active]] = self.bound[active]
        return v[: self.n]


def _to_boundary(value: Vector, change: Vector, mu: float) -> float:
    keep = max(min(0.01, mu), 1e-8)  # falls with μ, so that the last steps are nearly full
    fastest = -float((change / value).min())
    return (1 - keep) / fastest if fastest > 1 - keep else 1.0
