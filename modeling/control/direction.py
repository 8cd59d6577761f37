"""Newton and Gauss-Newton directions for PANOC+ on single shooting, by a Riccati recursion."""

from dataclasses import dataclass

import numpy as np

from alm._kernels.saddle import Saddle
from alm._kernels.vectors import assign, combine, multiply, norm_inf
from alm._typing import Vector
from alm.directions.base import Direction
from alm.iterate import Iterate
from alm.modeling.control.multiple_shooting import StageOracle
from alm.modeling.control.single_shooting import CondensedOracle
from alm.subproblem import Subproblem

# Added to the inputs' curvature in turn until it is positive, as shares of the bound 1/γ on it.
SHIFTS = (0.0, *np.logspace(-12, 0, 7))


@dataclass(frozen=True)
class RiccatiDirection(Direction):
    """d_K = p_K on the inputs that the prox fixes, and a Newton step on the rest, in O(horizon).

    Parameters
    ----------
    gauss_newton
        Whether to leave out the curvature of the dynamics and the constraints. Their second
        derivatives are then never built. Otherwise that is done only where the Newton step fails.
    """

    gauss_newton: bool = False

    def __post_init__(self) -> None:
        if self.gauss_newton not in (True, False):
            raise TypeError(f"gauss_newton must be True or False, not {self.gauss_newton!r:.60}")

    def start(self, subproblem: Subproblem) -> Direction:
        if not isinstance(subproblem.oracle, CondensedOracle):
            raise ValueError("RiccatiDirection needs an optimal control problem in single shooting")
        return _RiccatiDirection(subproblem, subproblem.oracle, not self.gauss_newton)


class _Model:
    """A linear-quadratic problem in the changes of all states and inputs."""

    def __init__(self, curvature: StageOracle, slopes: StageOracle) -> None:
        curvature.prepare("hessian")
        slopes.prepare("derivatives")
        self.hessian, self.saddle = curvature.hessian, Saddle(curvature.hessian, slopes.jacobian)
        self.factors = slopes.factorization(self.saddle.matrix)


class _RiccatiDirection(Direction):
    def __init__(self, subproblem: Subproblem, oracle: CondensedOracle, exact: bool) -> None:
        self.subproblem, self.oracle, self.full = subproblem, oracle, oracle.full
        stages, n, m = oracle.stages, self.full.n, self.full.m
        self.cost_only = StageOracle(stages, exact=False)
        self.newton = _Model(self.full, self.full) if exact else None
        self.gauss_newton = _Model(self.cost_only, self.full)
        self.inputs = np.flatnonzero(np.arange(n) % stages.nz >= stages.nx)
        self.rows = n + oracle.constraint_rows
        self.mask, self.diagonal, self.rhs, self.solution = np.zeros((4, n + m))
        self.mask[stages.nx :] = 1.0
        self.fixed, self.fixed_step = np.zeros(n), np.zeros(subproblem.n)

    def apply(self, point: Iterate, out: Vector) -> bool:
        subproblem, oracle = self.subproblem, self.oracle
        subproblem.value(point.x)
        oracle.linearise(subproblem.y_hat)
        self.mask[self.inputs] = point.free
        self.mask[self.rows] = subproblem.active_penalties() > 0
        self.diagonal[self.rows] = 1 / subproblem.sigma
        if self.newton is not None:
            oracle.curvature(subproblem.y_hat)
            if self.solve(self.newton, 0.0, point, out):
                return True
        self.cost_only.begin(self.full.p)
        self.cost_only.move_to(self.full.x)
        self.cost_only.lagrangian_hessian(oracle.multipliers)
        return any(self.solve(self.gauss_newton, s / point.gamma, point, out) for s in SHIFTS)

    def solve(self, model: _Model, shift: float, point: Iterate, out: Vector) -> bool:
        """∇²ψ_JJ d_J = p_J / γ − ∇²ψ_JK p_K, with the states kept as unknowns."""
        scale = 1.0 if self.subproblem.scale is None else self.subproblem.scale
        self.diagonal[self.inputs] = shift / scale**2
        model.saddle.assemble(self.mask, self.diagonal)
        self.oracle.counts["factorization"] += 1
        if not model.factors.factor(self.full.n):
            return False
        multiply(out, point.free, point.step)
        combine(self.fixed_step, 1.0, point.step, -1.0, out)
        self.rhs.fill(0.0)
        if norm_inf(self.fixed_step) > 0:
            self.fixed[self.inputs] = -scale * self.fixed_step
            model.hessian.add_symmetric(self.fixed, self.rhs[: self.full.n])
            self.full.jacobian.add_product(self.fixed, self.rhs[self.full.n :])
        self.rhs[self.inputs] += out / (point.gamma * scale)
        multiply(self.rhs, self.rhs, self.mask)
        model.factors.solve(self.rhs, self.solution)
        assign(out, self.solution[self.inputs] / scale + self.fixed_step)
        return True
