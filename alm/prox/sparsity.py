"""Nonconvex terms that promote or enforce sparsity."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import require_count
from alm.prox import _arguments as arguments
from alm.prox.base import Prox, Regularizer, Set


class _Thresholding(Regularizer):
    """Σ weightᵢ φ(xᵢ), where the prox objective has one local minimum at most, apart from 0."""

    separable = True
    _per_variable = (("weight", "weight"),)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = arguments.weights(f"the weight of {type(self).__name__}", weight)

    @abstractmethod
    def _penalty(self, x: Vector) -> Vector:
        """φ."""

    @abstractmethod
    def _nonzero_minimum(self, v: Vector, gamma: float) -> Vector:
        """That local minimum, or zero if there is none."""

    def value(self, x: Vector) -> float:
        return float((self.weight * self._penalty(x)).sum())

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        """On an interval, the minimum is at the nearest point to one of the two local minima."""
        least = np.clip(0.0, lower, upper)

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            other = np.clip(self._nonzero_minimum(v, gamma), lower, upper)
            rise = gamma * self.weight * (self._penalty(other) - self._penalty(least))
            better = rise < (other - least) * (v - 0.5 * (least + other))
            return self._valued(np.where(better, other, least))

        return prox


class L0(_Thresholding):
    """The sum of weightᵢ over the nonzero xᵢ."""

    def prox(self, v: Vector, gamma: float) -> Vector:
        return np.where(np.square(v) > 2 * gamma * self.weight, v, 0.0)

    def _penalty(self, x: Vector) -> Vector:
        return np.not_equal(x, 0).astype(np.float64)

    def _nonzero_minimum(self, v: Vector, gamma: float) -> Vector:
        return v


class LHalf(_Thresholding):
    """Σ weightᵢ √|xᵢ|."""

    def _penalty(self, x: Vector) -> Vector:
        return np.sqrt(np.abs(x))

    def prox(self, v: Vector, gamma: float) -> Vector:
        kept = np.abs(v) > 1.5 * (gamma * self.weight) ** (2 / 3)
        return np.where(kept, self._nonzero_minimum(v, gamma), 0.0)

    def _nonzero_minimum(self, v: Vector, gamma: float) -> Vector:
        """With t = √|x|, the largest root of t³ − |v|t + γw/2, by Viète's formula."""
        cube, quarter = (np.abs(v) / 3) ** 1.5, gamma * self.weight / 4
        exists = cube > quarter
        angle = np.arccos(-quarter / np.where(exists, cube, np.inf))
        root = np.sqrt(2 / 3 * np.abs(v) * (1 + np.cos(2 / 3 * angle)))
        # The condition of stationarity itself, so that a tiny shrinkage keeps all its digits.
        return np.where(exists, v - np.sign(v) * 2 * quarter / np.where(exists, root, 1.0), 0.0)


class Sparse(Set):
    """The vectors with at most k nonzero entries."""

    def __init__(self, k: int) -> None:
        require_count("k of Sparse", k)
        self.k = int(k)

    def project(self, v: Vector) -> Vector:
        return self._keep(np.asarray(v, dtype=np.float64), np.abs(v))

    def _keep(self, x: Vector, gain: Vector) -> Vector:
        kept = np.argsort(-gain, kind="stable")[: self.k]
        sparse = np.zeros(x.size)
        sparse[kept] = x[kept]
        return sparse

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        forced = (lower > 0) | (upper < 0)
        if forced.sum() > self.k:
            raise self._disjoint()

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            x = np.clip(v, lower, upper)
            return self._keep(x, np.where(forced, np.inf, x * (2 * v - x))), 0.0

        return prox
