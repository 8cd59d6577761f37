"""The saddle-point system of a Newton step, with inertia correction and refinement."""

import math

import numpy as np

from alm._kernels.saddle import Saddle
from alm._kernels.sparse import Csr
from alm._kernels.vectors import combine, dot, multiply, norm_inf
from alm._typing import Vector
from alm.linalg.factorizations import Multifrontal
from alm.oracle import Factorization, Oracle

TOO_INEXACT = 1e-6  # a backward error after refinement, from which the pivots are to blame
MAX_REFINEMENTS = 6
FIRST_SHIFT, LEAST_SHIFT, MAX_SHIFT = 1e-4, 1e-20, 1e30


class SaddleSystem:
    """[H + D + δI, Jᵀ; J, −E] on the variables and rows where `mask` is one.

    H and J are the oracle's, or H = 0 without `curvature`. The caller fills `mask` and
    `diagonal` = (D, E). Masking by value keeps the pattern fixed, so that it is analysed only
    once. δ is in scaled units.
    """

    def __init__(self, oracle: Oracle, curvature: bool = True) -> None:
        self.oracle, self.n, size = oracle, oracle.n, oracle.n + oracle.m
        self.mask, self.diagonal, self.scale = np.ones(size), np.zeros(size), np.ones(size)
        self.shift = self.last_shift = 0.0
        self._scale, self._rhs, self._residual, self._change = np.zeros((4, size))
        self._flat = None if curvature else Csr(self.n, np.zeros(self.n + 1), [])
        oracle.prepare("derivatives", *["hessian"] * curvature)
        self._analyse()

    @property
    def cost(self) -> float:
        return self.factors.cost

    def begin(self, scale: Vector) -> None:
        """Forget earlier matrices. The rows and columns of the next are multiplied by `scale`."""
        self.scale, self.last_shift = scale, 0.0
        self.factors.reset()

    def _analyse(self) -> None:
        self._patterns = (self._flat or self.oracle.hessian, self.oracle.jacobian)
        self._saddle = Saddle(*self._patterns)
        matrix = self._saddle.matrix
        self.factors: Factorization = self.oracle.factorization(matrix) or Multifrontal(matrix)

    def update_hessian(self, y: Vector) -> Csr:
        """Evaluate H. Curvature that is infinite or undefined, as of x^1.5 at 0, counts as none."""
        values = self.oracle.lagrangian_hessian(y).data
        if not dot(values, values) < math.inf:
            values[~(np.abs(values) < 1e150)] = 0.0
        return self.oracle.hessian

    def factor(self, shift: float, bend: float = 0.0) -> bool:
        """Factor with δ = shift. True if H + D + δI + JᵀE⁻¹J is positive definite.

        With `bend`, each variable's δ grows with its row of H. A few variables near a
        singularity, as of x^0.6 at 0, then do not damp the steps of all others.
        """
        oracle, n = self.oracle, self.n
        if self._patterns != (self._flat or oracle.hessian, oracle.jacobian):  # callables grew
            self._analyse()
        multiply(self._scale, self.scale, self.mask)
        self._saddle.assemble(self._scale, self.diagonal)
        self.shift = shift
        if shift:
            self._saddle.shift(shift, bend)
        oracle.counts["factorization"] += 1
        return self.factors.factor(n)

    def factor_convex(self, least: float, bend: float = 0.0) -> bool:
        """Raise δ from `least` until the inertia is right."""
        if self.factor(least, bend):
            return True
        shift = max(self.last_shift / 3, 6 * least, LEAST_SHIFT if self.last_shift else FIRST_SHIFT)
        growth = 6.0 if self.last_shift else 100.0
        while not self.factor(shift, bend):
            shift *= growth
            if shift > MAX_SHIFT:
                return False
        self.last_shift = shift
        return True

    def solve(self, rhs: Vector, out: Vector, rough: bool = False) -> None:
        """Solve with the last factors. Masked components come out as zero.

        Unless a `rough` answer is enough, refine it, and factor again if that fails.
        """
        multiply(self._rhs, self._scale, rhs)
        self.factors.solve(self._rhs, out)
        while not rough and self._refine(out) > TOO_INEXACT and self.factors.stabilise():
            self.oracle.counts["factorization"] += 1
            self.factors.factor(self.n)
            self.factors.solve(self._rhs, out)
        multiply(out, out, self._scale)

    def negative_curvature(self, iterations: int) -> Vector | None:
        """A direction with dᵀHd < 0 and ‖d‖∞ = 1, by inverse iteration with the last factors."""
        n, sizes = self.n, self.scale[: self.n]
        rhs, solution = np.zeros((2, self.mask.size))
        rhs[:n] = np.sin(np.arange(1.0, n + 1) ** 2) / sizes  # shares no symmetry with a model
        for _ in range(iterations):
            self.solve(rhs, solution, rough=True)
            direction = solution[:n] / (norm_inf(solution[:n]) or 1.0)
            self.oracle.hessian.add_symmetric(direction, product := np.zeros(n))
            if dot(direction, product) < 0:
                return direction
            rhs[:n] = direction / sizes**2
        return None

    def _refine(self, out: Vector) -> float:
        factors, residual, change = self.factors, self._residual, self._change
        error = self._saddle.residual(self._rhs, out, residual)
        for _ in range(MAX_REFINEMENTS):
            if not error > factors.accuracy:
                break
            factors.solve(residual, change)
            combine(out, 1.0, out, 1.0, change)
            error, before = self._saddle.residual(self._rhs, out, residual), error
            if error > 0.2 * before:
                break
        return error if error == error else math.inf
