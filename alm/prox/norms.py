"""Norms."""

import numpy as np
from numpy.typing import ArrayLike

from alm._typing import Box, Vector
from alm._validation import finite_vector
from alm.prox.base import Regularizer


class L1(Regularizer):
    """Σ weightᵢ |xᵢ|, with one nonnegative weight or one for each variable."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = finite_vector("the weight of L1", weight)
        if (self.weight < 0).any():
            raise ValueError("the weight of L1 must not be negative")

    def value(self, x: Vector) -> float:
        return float(np.sum(self.weight * np.abs(x)))

    def prox(self, v: Vector, gamma: float) -> Vector:
        return v - np.clip(v, -gamma * self.weight, gamma * self.weight)

    def check(self, bounds: Box) -> None:
        if self.weight.size not in (1, bounds[0].size):
            raise ValueError(
                f"the weight of L1 has length {self.weight.size}, expected {bounds[0].size}"
            )
