"""Convex sets, and the sphere."""

from collections.abc import Hashable

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike, NDArray

from alm._typing import Vector
from alm._validation import finite_vector, require_number
from alm.prox import _arguments as arguments
from alm.prox.base import MEMBERSHIP, Prox, Set, UnionOfBoxes, is_unbounded

Mask = NDArray[np.bool_]

SHORTEST = 1e-150  # below this, the squares in a norm underflow
ROUND_OFF = 1e-14  # of a least-squares solution, relative to the largest equation


def _lengths(v: Vector) -> Vector:
    """The norm of a vector or of each row of a matrix, in a shape that broadcasts."""
    return np.sqrt(np.vecdot(v, v))[..., None]  # type: ignore[no-any-return]


class Box(UnionOfBoxes):
    """lower ≤ x ≤ upper. Each side is None, one number, or one for each entry."""

    convex = separable = True
    _per_variable = (("lower", "interval"),)

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower, self.upper = arguments.interval("Box", lower, upper)

    def _piece(self, v: Vector, weights: Vector | float) -> tuple[Vector, Vector]:
        return self.lower, self.upper


class _Round(Set):
    """What a ball and a sphere share."""

    _per_variable = (("center", "center"),)

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = arguments.weight(f"the radius of {type(self).__name__}", radius)
        self.center = finite_vector(f"the center of {type(self).__name__}", center)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        cutting = (
            np.where(lower <= self.center - self.radius, -np.inf, lower),
            np.where(upper >= self.center + self.radius, np.inf, upper),
        )
        if self.center.any() and not is_unbounded(*cutting):
            raise self._refusal("they cut it, and its center is not the origin")
        prox = self._after_clipping(*cutting)
        # Round-off can carry the projection past a bound that touches the set.
        return lambda v, gamma: (np.clip(prox(v, gamma)[0], lower, upper), 0.0)

    def _to_surface(self, v: Vector, offset: Vector, length: Vector) -> tuple[Vector, Mask]:
        """The nearest point of the sphere to v = center + offset, and whether v is outside."""
        outside, length = length > self.radius, np.maximum(length, SHORTEST)
        x = self.center + self.radius / length * offset
        if self.center.any():
            # Where v is far smaller than the center, the offset has lost its digits. Expanding
            # ‖offset‖² − radius² keeps them.
            reach = _lengths(self.center + np.zeros(v.shape[-1]))
            excess = (reach - self.radius) * (reach + self.radius)
            excess = excess + np.vecdot(v, v - 2 * self.center)[..., None]
            small = _lengths(v) < reach / 2
            x = np.where(small, v - excess / (length + self.radius) / length * offset, x)
            outside = np.where(small, excess > 0, outside)
        return x, outside


class Ball(_Round):
    """‖x − center‖₂ ≤ radius."""

    convex = True

    def project(self, v: Vector) -> Vector:
        offset = v - self.center
        length = _lengths(offset)
        x, outside = self._to_surface(np.asarray(v), offset, length)
        return np.where(outside, x, v)

    def _key(self) -> Hashable:
        return self.radius, self.center.tobytes()


class Sphere(_Round):
    """‖x − center‖₂ = radius. It is not convex."""

    def project(self, v: Vector) -> Vector:
        offset = v - self.center
        length = _lengths(offset)
        if length.min() < SHORTEST:
            offset[..., :1] += (length < SHORTEST) * 1.0  # every point is nearest, to round-off
            length = _lengths(offset)
        return self._to_surface(np.asarray(v), offset, length)[0]

    def _key(self) -> Hashable:
        return self.radius, self.center.tobytes()

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        after_clipping = super()._bounded(lower, upper)
        if self.center.any() or self.radius == 0:
            return after_clipping
        if not (lower < upper).any():
            raise self._disjoint()

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            if _lengths(np.clip(v, lower, upper))[0] >= SHORTEST:
                return after_clipping(v, gamma)
            # v points away from the whole cone, so one of the cone's edges is nearest.
            i = int(np.argmin(np.where(lower < upper, np.abs(v), np.inf)))
            x = np.zeros(v.size)
            x[i] = self.radius if upper[i] > 0 else -self.radius
            return x, 0.0

        return prox


class Simplex(Set):
    """x ≥ 0 and Σ xᵢ = total."""

    convex = True

    def __init__(self, total: float = 1.0) -> None:
        require_number("the total of Simplex", total)
        self.total = float(total)

    def project(self, v: Vector) -> Vector:
        """max(v − t, 0), where t is the largest mean excess of the k largest entries."""
        v = v - np.max(v)  # so that a huge v does not swallow the total
        shift = np.max((np.cumsum(np.sort(v)[::-1]) - self.total) / np.arange(1, v.size + 1))
        return np.maximum(v - shift, 0.0)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if (lower > 0).any() or (upper < self.total).any():
            raise self._refusal("they cut it")
        return lambda v, gamma: (np.minimum(self.project(v), upper), 0.0)


class HalfSpace(Set):
    """aᵀx ≤ b."""

    convex = True

    def __init__(self, a: ArrayLike, b: float) -> None:
        self.a = finite_vector("a of HalfSpace", a)
        self.b = float(finite_vector("b of HalfSpace", b, 1)[0])
        if not self.a.any():
            raise ValueError("a of HalfSpace must not be zero")
        self._step = self.a / (self.a @ self.a)

    def project(self, v: Vector) -> Vector:
        return v - max(float(self.a @ v) - self.b, 0.0) * self._step

    def _check_size(self, n: int) -> None:
        self._require_length("normal", self.a.size, n, scalar=False)


class Affine(Set):
    """Ax = b. Rows may be redundant. A is factored as a dense matrix."""

    convex = True

    def __init__(self, a: ArrayLike, b: ArrayLike) -> None:
        matrix = arguments.matrix("a of Affine", a)
        b = finite_vector("b of Affine", b, matrix.shape[0])
        lengths = np.linalg.norm(matrix, axis=1)
        lengths[lengths == 0] = 1.0
        matrix, b = matrix / lengths[:, None], b / lengths  # a small row is not a redundant one
        self._normals = scipy.linalg.orth(matrix.T)
        point = np.linalg.lstsq(matrix, b)[0]
        self._point = point = point + np.linalg.lstsq(matrix, b - matrix @ point)[0]
        sizes = 1 + np.abs(matrix) @ np.abs(point)  # each equation's own: a huge one hides none
        if (np.abs(matrix @ point - b) > MEMBERSHIP * sizes + ROUND_OFF * sizes.max()).any():
            raise ValueError("Affine is empty: its equations contradict each other")

    def project(self, v: Vector) -> Vector:
        return v - self._normals @ ((v - self._point) @ self._normals)  # type: ignore[no-any-return]

    def _check_size(self, n: int) -> None:
        self._require_length("row", self._point.size, n, scalar=False)


class SecondOrderCone(Set):
    """‖x[1:]‖₂ ≤ x[0]."""

    convex = True

    def project(self, v: Vector) -> Vector:
        v = np.asarray(v, dtype=np.float64)
        length = _lengths(v[..., 1:])
        height = np.maximum((v[..., :1] + length) / 2, 0.0)
        x = height / np.maximum(length, SHORTEST) * v
        x[..., :1] = height
        return np.where(length <= v[..., :1], v, x)

    def _key(self) -> Hashable:
        return ()

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if lower[0] > 0 or np.isfinite(lower[1:]).any() or np.isfinite(upper).any():
            raise self._refusal("they cut it")
        return self._evaluate
