"""Convex norms, and their relatives."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import require_count
from alm.prox import _arguments as arguments
from alm.prox._arguments import IndexLike
from alm.prox.base import Prox, Regularizer, is_cone


def soft_threshold(v: Vector, threshold: Vector) -> Vector:
    return v - np.clip(v, -threshold, threshold)


class L1(Regularizer):
    """Σ weightᵢ |xᵢ|, with one nonnegative weight or one for each variable."""

    convex = separable = True
    _per_variable = (("weight", "weight"),)

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = arguments.weights("the weight of L1", weight)

    def value(self, x: Vector) -> float:
        return float(np.sum(self.weight * np.abs(x)))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return soft_threshold(v, gamma * self.weight)

    def _l1_weights(self, n: int) -> Vector | None:
        return np.zeros(n) + self.weight if type(self) is L1 else None


class ElasticNet(Regularizer):
    """Σ l1ᵢ |xᵢ| + ½ l2ᵢ xᵢ². Each weight is one number or one for each variable."""

    convex = separable = True
    _per_variable = (("l1", "l1 weight"), ("l2", "l2 weight"))

    def __init__(self, l1: ArrayLike = 1.0, l2: ArrayLike = 1.0) -> None:
        self.l1 = arguments.weights("the l1 weight of ElasticNet", l1)
        self.l2 = arguments.weights("the l2 weight of ElasticNet", l2)

    def value(self, x: Vector) -> float:
        size = np.abs(x)
        return float(size @ (self.l1 + 0.5 * self.l2 * size))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return soft_threshold(v, gamma * self.l1) / (1 + gamma * self.l2)


class BoxDistance(Regularizer):
    """Σ weightᵢ dist(xᵢ, [lowerᵢ, upperᵢ]): soft bounds that hold exactly under a large weight."""

    convex = separable = True
    _per_variable = (("lower", "interval"), ("weight", "weight"))

    def __init__(
        self,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        weight: ArrayLike = 1.0,
    ) -> None:
        self.lower, self.upper = arguments.interval("BoxDistance", lower, upper)
        self.weight = arguments.weights("the weight of BoxDistance", weight)

    def value(self, x: Vector) -> float:
        return float(np.sum(self.weight * np.abs(x - np.clip(x, self.lower, self.upper))))

    def prox(self, v: Vector, gamma: float) -> Vector:
        reach = gamma * self.weight
        return np.clip(np.clip(v, self.lower, self.upper), v - reach, v + reach)


class L2Norm(Regularizer):
    """weight ‖x‖₂, not squared."""

    convex = True

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = arguments.weight("the weight of L2Norm", weight)

    def value(self, x: Vector) -> float:
        return self.weight * float(np.linalg.norm(x))

    def prox(self, v: Vector, gamma: float) -> Vector:
        length, threshold = float(np.linalg.norm(v)), gamma * self.weight
        return np.multiply(v, 0.0 if length <= threshold else 1 - threshold / length)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        return self._after_clipping(lower, upper)


class GroupLasso(Regularizer):
    """Σ weightₖ ‖x[groups[k]]‖₂ over disjoint groups of indices. Other variables are free."""

    convex = True

    def __init__(self, groups: Iterable[IndexLike], weight: ArrayLike = 1.0) -> None:
        if not isinstance(groups, Iterable):
            raise TypeError(f"groups must be a list of lists of indices, not {groups!r:.60}")
        self.groups = [
            arguments.positions(f"group {k} of GroupLasso", group) for k, group in enumerate(groups)
        ]
        self.weight = arguments.weights("the weight of GroupLasso", weight)
        self._require_length("weight", self.weight.size, len(self.groups))
        self._members = arguments.disjoint("the groups of GroupLasso", self.groups)
        self._labels = np.repeat(np.arange(len(self.groups)), [g.size for g in self.groups])

    def value(self, x: Vector) -> float:
        return float(np.sum(self.weight * self._lengths(np.asarray(x))))

    def prox(self, v: Vector, gamma: float) -> Vector:
        x = np.array(v, dtype=np.float64)
        lengths = self._lengths(x)
        kept = np.maximum(lengths - gamma * self.weight, 0.0) / np.where(lengths > 0, lengths, 1.0)
        x[self._members] *= kept[self._labels]
        return x

    def _lengths(self, x: Vector) -> Vector:
        return np.sqrt(np.bincount(self._labels, x[self._members] ** 2))

    def _check_size(self, n: int) -> None:
        arguments.require_below("a group of GroupLasso", self._members, n)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if not is_cone(lower[self._members], upper[self._members]):
            raise self._refusal("its prox is exact only with bounds of zero or infinity on groups")
        return lambda v, gamma: self._evaluate(np.clip(v, lower, upper), gamma)


class NuclearNorm(Regularizer):
    """weight times the sum of the singular values of ``x.reshape(shape)``.

    That reads x row by row. For a matrix stored column by column, as in CasADi, swap the shape.
    """

    convex = True

    def __init__(self, shape: tuple[int, int], weight: float = 1.0) -> None:
        if np.shape(shape) != (2,):
            raise ValueError(f"the shape of NuclearNorm must be (rows, columns), not {shape!r:.60}")
        for side in shape:
            require_count("each side of the shape of NuclearNorm", side, least=1)
        self.shape = int(shape[0]), int(shape[1])
        self.weight = arguments.weight("the weight of NuclearNorm", weight)

    def value(self, x: Vector) -> float:
        if not np.isfinite(x).all():
            return math.nan
        return self.weight * float(np.linalg.norm(np.reshape(x, self.shape), "nuc"))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return self._evaluate(v, gamma)[0]

    def _evaluate(self, v: Vector, gamma: float) -> tuple[Vector, float]:
        left, values, right = np.linalg.svd(np.reshape(v, self.shape), full_matrices=False)
        values = values[values > gamma * self.weight] - gamma * self.weight
        x = (left[:, : values.size] * values) @ right[: values.size]
        return x.ravel(), self.weight * float(values.sum())

    def _check_size(self, n: int) -> None:
        if n != math.prod(self.shape):
            raise ValueError(f"NuclearNorm has the shape {self.shape}, but {n} variables")
