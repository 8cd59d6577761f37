"""∇²ψ as sparse matrices, with a factorisation of its convexified form as a preconditioner."""

import numpy as np

from alm._kernels.vectors import assign, multiply
from alm._typing import Vector
from alm.iterate import Iterate
from alm.linalg.steihaug import Operator
from alm.subproblem import Subproblem

LEAST_SHIFT = 1e-9  # keeps the norm of the trust region a norm where ψ is flat


class FactoredHessian:
    def __init__(self, subproblem: Subproblem) -> None:
        n, m = subproblem.n, subproblem.m
        self.subproblem, self.system = subproblem, subproblem.saddle_system()
        self.rhs, self.solution = np.zeros((2, n + m))
        self.work, self.weights, self.ones = np.zeros(n), np.zeros(m), np.ones(n)

    def at(self, point: Iterate) -> tuple[Operator, Operator | None]:
        """The product with ∇²ψ, and the preconditioner on the free variables of this point."""
        subproblem, system, n = self.subproblem, self.system, self.subproblem.n
        self.scale = self.ones if subproblem.scale is None else subproblem.scale
        subproblem.value(point.x)
        subproblem.oracle.derivatives()
        system.update_hessian(subproblem.y_hat)
        assign(self.weights, subproblem.active_penalties())
        system.mask[:n], system.mask[n:] = point.free, self.weights > 0
        system.diagonal[:n], system.diagonal[n:] = 0.0, 1 / subproblem.sigma
        factored = system.factor_convex(LEAST_SHIFT)
        return self.product, self.precondition if factored else None

    def product(self, v: Vector, out: Vector) -> None:
        oracle = self.subproblem.oracle
        oracle.counts["hessian_product"] += 1
        multiply(self.work, self.scale, v)
        oracle.stored_product(self.weights, self.work, out)
        multiply(out, out, self.scale)

    def precondition(self, residual: Vector, out: Vector) -> None:
        n = self.subproblem.n
        np.divide(residual, self.scale, out=self.rhs[:n])
        self.system.solve(self.rhs, self.solution)
        np.divide(self.solution[:n], self.scale, out=out)
