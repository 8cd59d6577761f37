"""Quasi-Newton directions with a dense inverse Jacobian H of R(x) = (x − x̄) / γ.

The numbers refer to Stella, "Proximal envelopes" (2017).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dger

from alm._kernels.vectors import combine, dot
from alm._typing import Vector
from alm._validation import require_number
from alm.directions.base import Direction
from alm.iterate import Iterate
from alm.subproblem import Subproblem

MAX_VARIABLES = 10_000  # H then takes 800 MB
LEAST_COSINE = 1e-12  # between s and y, for a pair to show positive curvature


@dataclass(frozen=True)
class BFGS(Direction):
    """BFGS directions (4.11). They take n² numbers, and n² operations in each iteration."""

    def start(self, subproblem: Subproblem) -> Direction:
        return _BFGS(subproblem.n)


@dataclass(frozen=True)
class Broyden(Direction):
    """Broyden directions with Powell's modification (4.10), at the same cost as `BFGS`.

    They do not assume that the Jacobian is symmetric. An update is damped where it would multiply
    the determinant of the Jacobian estimate by less than `threshold` in magnitude.
    """

    threshold: float = 0.1

    def __post_init__(self) -> None:
        require_number("threshold", self.threshold, 0.0, 1.0)

    def start(self, subproblem: Subproblem) -> Direction:
        return _Broyden(subproblem.n, self.threshold)


class _Dense(Direction):
    def __init__(self, n: int) -> None:
        if n > MAX_VARIABLES:
            raise ValueError(
                f"a dense direction for {n} variables needs {8e-9 * n * n:.1f} GB: use alm.LBFGS"
            )
        self.inverse = np.zeros((n, n), order="F")
        self.s, self.y = np.zeros((2, n))
        self.is_empty = True

    def apply(self, point: Iterate, out: Vector) -> bool:
        if not self.is_empty:
            np.matmul(self.inverse, point.step / point.gamma, out=out)
        return not self.is_empty

    def update(self, old: Iterate, new: Iterate) -> None:
        s, y = self.s, self.y
        combine(s, 1.0, new.x, -1.0, old.x)
        combine(y, 1 / old.gamma, old.step, -1 / new.gamma, new.step)
        sy, yy = dot(s, y), dot(y, y)
        lengths = math.sqrt(dot(s, s)) * math.sqrt(yy)
        if not 0 < lengths < math.inf:
            return
        is_curved = sy > LEAST_COSINE * lengths
        if self.is_empty:
            self.inverse.fill(0.0)
            np.fill_diagonal(self.inverse, sy / yy if is_curved else new.gamma)
            self.is_empty = False
        self.learn(s, y, is_curved)

    def reset(self) -> None:
        self.is_empty = True

    def learn(self, s: Vector, y: Vector, is_curved: bool) -> None:
        """Change H so that Hy = s."""
        raise NotImplementedError

    def add(self, factor: float, u: Vector, v: Vector) -> None:
        """H += factor uvᵀ."""
        self.inverse = dger(factor, u, v, a=self.inverse, overwrite_a=True)


class _BFGS(_Dense):
    def learn(self, s: Vector, y: Vector, is_curved: bool) -> None:
        if is_curved:
            image, rho = self.inverse @ y, 1 / dot(s, y)
            u = (1 + rho * dot(y, image)) / 2 * s - image
            self.add(rho, u, s)
            self.add(rho, s, u)


class _Broyden(_Dense):
    def __init__(self, n: int, threshold: float) -> None:
        super().__init__(n)
        self.threshold = threshold

    def learn(self, s: Vector, y: Vector, is_curved: bool) -> None:
        image, squared = self.inverse @ y, dot(s, s)
        ratio = dot(s, image) / squared  # of the determinants after and before a full update
        theta = 1.0
        if abs(ratio) < self.threshold:
            theta = (1 - math.copysign(self.threshold, ratio)) / (1 - ratio)
        self.add(theta / (squared * (1 - theta + theta * ratio)), s - image, s @ self.inverse)
