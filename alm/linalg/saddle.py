"""The saddle-point system of a Newton step, with inertia correction and refinement."""

import math

import numpy as np

from alm._kernels.saddle import Saddle
from alm._kernels.sparse import Csr
from alm._kernels.vectors import assign, combine, dot, multiply, norm_inf
from alm._typing import Vector
from alm.linalg.factorizations import Factorization, choose_factorization
from alm.model import Model

# All on the scaled matrix, whose entries are of order one.
LEAST_PIVOT = 1e-9  # about √ε: factors without pivoting keep half their digits
LEAST_PIVOT_WITH_PIVOTING = 1e-18
TOO_INEXACT = 1e-10  # above this after refinement, factor again with pivoting
MAX_REFINEMENTS = 6
FIRST_SHIFT, MAX_SHIFT = 1e-4, 1e30


class SaddleSystem:
    """[H + D + δI, Jᵀ; J, −E] on the variables and rows where `mask` is one.

    H and J are the oracle's. The caller fills `mask` and `diagonal` = (D, E). Masking by value
    keeps the pattern fixed, so that it is analysed only once. δ is in scaled units.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.oracle, self.n = model, model.oracle, model.n
        size = model.n + model.m
        self.mask, self.diagonal = np.ones(size), np.zeros(size)
        self.shift = self.last_shift = 0.0
        self._scale, self._shifted, self._rhs, self._residual, self._change = np.zeros((5, size))
        self._patterns: tuple[Csr, Csr] | None = None
        self.oracle.prepare("derivatives", "hessian")
        self._analyse()

    @property
    def cost(self) -> float:
        return self._primary.cost

    def _analyse(self) -> None:
        self._patterns = (self.oracle.hessian, self.oracle.jacobian)
        self._saddle = Saddle(*self._patterns)
        matrix = self._saddle.matrix
        self._primary = self.oracle.factorization(matrix) or choose_factorization(matrix)
        self._current: Factorization = self._primary
        self._pivoting: Factorization | None = None

    def update_hessian(self, y: Vector) -> Csr:
        """Evaluate H. Curvature that is infinite or undefined, as of x^1.5 at 0, counts as none."""
        values = self.oracle.lagrangian_hessian(y).data
        if not dot(values, values) < math.inf:
            values[~(np.abs(values) < 1e150)] = 0.0
        return self.oracle.hessian

    def factor(self, shift: float) -> bool:
        """Factor with δ = shift. True if H + D + δI + JᵀE⁻¹J is positive definite."""
        oracle, n = self.oracle, self.n
        if self._patterns != (oracle.hessian, oracle.jacobian):  # sparse callables grew
            self._analyse()
        scale = self.model.scaling.saddle
        multiply(self._scale, scale, self.mask)
        diagonal = self.diagonal
        if shift:
            assign(diagonal := self._shifted, self.diagonal)
            diagonal[:n] += shift / scale[:n] ** 2
        self._current, self.shift = self._primary, shift
        least = LEAST_PIVOT_WITH_PIVOTING if self._primary.pivots else LEAST_PIVOT
        self._saddle.assemble(self._scale, diagonal, least)
        oracle.counts["factorization"] += 1
        return self._primary.factor(n)

    def factor_convex(self, least: float) -> bool:
        """Raise δ from `least` until the inertia is right."""
        if self.factor(least):
            return True
        shift = max(self.last_shift / 3 or FIRST_SHIFT, 6 * least, 1e-12)
        growth = 6.0 if self.last_shift else 100.0
        while not self.factor(shift):
            shift *= growth
            if shift > MAX_SHIFT:
                return False
        self.last_shift = shift
        return True

    def solve(self, rhs: Vector, out: Vector, rough: bool = False) -> bool:
        """Solve with the last factors. Masked components come out as zero.

        If refinement fails, factor again with pivoting; or return False if `rough` is enough.
        """
        multiply(self._rhs, self._scale, rhs)
        inexact = self._refined(out) > TOO_INEXACT and not self._current.pivots
        if inexact and not rough and self._pivot():
            self._refined(out)
        multiply(out, out, self._scale)
        return not (inexact and rough)

    def negative_curvature(self, iterations: int) -> Vector | None:
        """A direction with dᵀHd < 0 and ‖d‖∞ = 1, by inverse iteration with the last factors."""
        n, sizes = self.n, self.model.scaling.variables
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

    def _refined(self, out: Vector) -> float:
        solver, residual, change = self._current, self._residual, self._change
        solver.solve(self._rhs, out)
        error = self._saddle.residual(self._rhs, out, residual)
        for _ in range(MAX_REFINEMENTS):
            if not error > solver.accuracy:
                break
            solver.solve(residual, change)
            combine(out, 1.0, out, 1.0, change)
            error, before = self._saddle.residual(self._rhs, out, residual), error
            if error > 0.2 * before:
                break
        return error if error == error else math.inf

    def _pivot(self) -> bool:
        self._pivoting = self._pivoting or self._primary.with_pivoting()
        if self._pivoting is self._primary:
            return False
        self._saddle.reduce_shift(1e-6)
        self.oracle.counts["factorization"] += 1
        if not self._pivoting.factor(None):
            return False
        self._current = self._pivoting
        return True
