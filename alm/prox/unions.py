"""Sets that are unions of points or of boxes."""

import math
from collections.abc import Hashable

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Box, Vector
from alm._validation import finite_vector
from alm.prox import _arguments as arguments
from alm.prox.base import Prox, Set, UnionOfBoxes


class FiniteSet(Set):
    """From a vector, the values that each entry may take. From a matrix, its rows as points."""

    def __init__(self, values: ArrayLike) -> None:
        self.separable = np.ndim(values) < 2
        if self.separable:
            self.values = np.unique(finite_vector("the values of FiniteSet", values))
        else:
            self.values = arguments.matrix("the points of FiniteSet", values)
        if self.values.size == 0:
            raise ValueError("FiniteSet needs at least one value")

    def project(self, v: Vector) -> Vector:
        if self.separable:
            return self.values[np.searchsorted((self.values[1:] + self.values[:-1]) / 2, v)]
        return _closest(self.values, np.asarray(v))

    def _check_size(self, n: int) -> None:
        if not self.separable:
            self._require_length("point", self.values.shape[1], n, scalar=False)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if not self.separable:
            inside = np.all((lower <= self.values) & (self.values <= upper), axis=1)
            if not inside.any():
                raise self._disjoint()
            return FiniteSet(self.values[inside])._evaluate
        first, last = self.values.searchsorted(lower), self.values.searchsorted(upper, "right") - 1
        if (first > last).any():
            raise self._disjoint()
        least, most = self.values[first], self.values[last]
        return lambda v, gamma: (np.clip(self.project(v), least, most), 0.0)


class Complementarity(UnionOfBoxes):
    """Pairs with aᵢ ≥ 0, bᵢ ≥ 0 and aᵢbᵢ = 0. The first half of the vector is a, the second b.

    With other bounds it is the mixed form: lower ≤ a ≤ upper, and b ≥ 0 where a = lower,
    b ≤ 0 where a = upper, and b = 0 between. Each side is one number or one for each pair.
    """

    def __init__(self, lower: ArrayLike | None = 0.0, upper: ArrayLike | None = None) -> None:
        self.lower, self.upper = arguments.interval("Complementarity", lower, upper)

    def _piece(self, v: Vector, weights: Vector | float) -> Box:
        k = v.shape[-1] // 2
        a, b = v[..., :k], v[..., k:]
        ratio = 1.0 if isinstance(weights, float) else np.sqrt(weights[..., k:] / weights[..., :k])
        end = np.where(b > 0, self.lower, self.upper)  # the only one that admits this b
        between = np.minimum(np.maximum(a, self.lower), self.upper)
        at_end = np.abs(a - end) <= np.hypot(a - between, ratio * b)
        rises, falls = at_end & (end == self.lower), at_end & (end == self.upper)
        return (
            _pair(np.where(at_end, end, self.lower), np.where(falls, -math.inf, 0.0)),
            _pair(np.where(at_end, end, self.upper), np.where(rises, math.inf, 0.0)),
        )

    def _key(self) -> Hashable:
        return self.lower.tobytes(), self.upper.tobytes()

    def _check_size(self, n: int) -> None:
        if n % 2:
            raise ValueError(f"Complementarity needs an even number of entries, not {n}")
        self._require_length("interval", self.lower.size, n // 2)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        zero = np.zeros(lower.size // 2)
        least, most, far = self.lower + zero, self.upper + zero, math.inf + zero
        # The three boxes of each pair, indexed by branch, then a or b, then pair.
        low = np.array([[least, zero], [most, -far], [least, zero]])
        high = np.array([[least, far], [most, zero], [most, zero]])
        low, high = np.maximum(low, lower.reshape(2, -1)), np.minimum(high, upper.reshape(2, -1))
        empty = np.any((low > high) | (low == math.inf) | (high == -math.inf), axis=1)
        if empty.all(axis=0).any():
            raise self._disjoint()
        # A branch that misses the bounds is replaced by one that does not.
        kept = np.where(empty, empty.argmin(axis=0), np.arange(3)[:, None])[:, None]
        low, high = np.take_along_axis(low, kept, 0), np.take_along_axis(high, kept, 0)

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            pairs = v.reshape(2, -1)
            return _closest(np.minimum(np.maximum(pairs, low), high), pairs).ravel(), 0.0

        return prox


def _closest(points: Vector, v: Vector) -> Vector:
    """The nearest to v of the points along axis 0, whose entries run along axis 1.

    One huge entry of v makes all distances round to the same number. Their differences from the
    first choice still tell them apart.
    """

    def least(costs: Vector) -> Vector:
        return np.take_along_axis(points, costs.sum(axis=1).argmin(axis=0)[None, None], 0)[0]  # type: ignore[no-any-return]

    first = least((points - v) ** 2)
    return least((points - first) * ((points - v) + (first - v)))


def _pair(a: Vector, b: Vector) -> Vector:
    return np.concatenate((a, b), axis=-1)
