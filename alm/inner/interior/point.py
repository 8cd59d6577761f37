"""The iterate of the barrier method, and the Newton step that both of its modes take.

The unknowns are v = (x, s) with c(v) = g(x) − s = 0, and bounds on v alone. μ, σ and the merit
are in scaled units, and all vectors in the user's. Elastic rows have c = g(x) − s − σy instead,
and store the energy ½σ‖y‖² as a spring does.
"""

import math
from typing import NamedTuple

import numpy as np

from alm._kernels.barrier import Barrier, condensed_side, eliminate_slacks, mismatch, restore_slacks
from alm._kernels.residuals import row_noise
from alm._kernels.vectors import assign, clipped, combine, dot, multiply, norm_inf, weighted_norms
from alm._typing import Vector
from alm.subproblem import Subproblem

RELAXATION = 0.5  # inequalities may leave no interior, so they get this share of the tolerance
NEGLIGIBLE = 2.0**-100  # a weight of the objective that stands in for zero
BEND = 10.0  # in scaled units, a curvature above 1 / BEND raises its variable's δ
LARGE_MULTIPLIER = 100.0  # a mean above this excuses a dual error, by at most as much again


class Trial(NamedTuple):
    violation: float  # the sum over the rows, without their round-off
    worst: float  # the largest of them
    f: float
    logarithms: float  # −Σ log gap
    spring: float


class Point:
    """v with its multipliers y and z. `weight` multiplies the objective."""

    def __init__(self, subproblem: Subproblem) -> None:
        model, scaling = subproblem.model, subproblem.scaling
        self.oracle, self.system = subproblem.oracle, subproblem.saddle_system()
        self.n, self.m = n, m = model.n, model.m
        self.unit, self.penalty = scaling.objective, scaling.penalty
        unequal, constrains = model.row_lower < model.row_upper, ~model.free_rows()
        room = RELAXATION * subproblem.limits.row_tolerance * scaling.row_floor * unequal
        self.lower = np.concatenate((model.lower, model.row_lower - room))
        self.upper = np.concatenate((model.upper, model.row_upper + room))
        self.movable = np.concatenate(
            (model.lower < model.upper, unequal & constrains), dtype=float
        )
        self.mask: Vector = np.concatenate((self.movable[:n], constrains))
        self.has_slack = self.movable[n:]
        self.rows = scaling.rows * constrains
        sizes = np.concatenate((scaling.variables, 1 / scaling.rows))
        self.sizes, self.row_sizes = sizes * self.movable, sizes[n:]
        self.inverse_sizes = self.movable / sizes
        self.barrier = Barrier(self.lower, self.upper, sizes)
        self.softness = self.row_sizes**2 / self.unit

        self.v, self.trial, self.step, self.dual, self.slope, self.rhs = np.zeros((6, n + m))
        self.y, self.dy, self.trial_y, self.g, self.c, self.trial_c = np.zeros((6, m))
        self.noise, self.compliance, self.give, self.sigma, self.work = np.zeros((5, m))
        self.x, self.s, self.trial_x, self.trial_s = (
            self.v[:n],
            self.v[n:],
            self.trial[:n],
            self.trial[n:],
        )
        self.dual_x, self.dual_s, self.dx = self.dual[:n], self.dual[n:], self.step[:n]
        self.curvature, self.inverse_penalty = self.system.diagonal[:n], self.system.diagonal[n:]
        self.weight, self.f, self.logarithms = 1.0, 0.0, 0.0

    def place(self, x: Vector, push: float) -> bool:
        """Start at x, moved so far inside its bounds. False if the functions are undefined."""
        assign(self.x, x)
        self.barrier.push_inside(self.v, push)
        self.oracle.move_to(self.x)
        self.oracle.values()
        assign(self.s, clipped(self.oracle.g, self.lower[self.n :], self.upper[self.n :]))
        self.barrier.push_inside(self.v, push)
        return math.isfinite(sum(self.try_step(0.0))) and self.accept(0.0, 1.0)

    def try_step(self, length: float) -> Trial:
        """Evaluate v + length·step."""
        oracle, logarithms = self.oracle, self.barrier.move(self.v, self.step, length, self.trial)
        oracle.move_to(self.trial_x)
        f = oracle.values() / self.unit
        combine(self.trial_y, 1.0, self.y, length, self.dy)
        violation, worst, energy = mismatch(
            oracle.g, self.trial_s, self.give, self.trial_y, self.rows, self.noise, self.trial_c
        )
        self.tried = Trial(violation, worst, f, logarithms, energy / self.unit)
        return self.tried

    def set_sigma(self, sigma: float) -> None:
        combine(self.give, sigma, self.softness, 0.0, self.softness)
        self.update_violation()

    def update_violation(self) -> None:
        self.violation, self.worst, energy = mismatch(
            self.g, self.s, self.give, self.y, self.rows, self.noise, self.c
        )
        self.spring = energy / self.unit

    def accept(self, dual_length: float, mu: float) -> bool:
        """Move to the last trial, if it has derivatives, and z by this length."""
        oracle = self.oracle
        oracle.derivatives()
        gradient, values = oracle.gradient, oracle.jacobian.data
        if not dot(gradient, gradient) + dot(values, values) < math.inf:
            return False
        self.f, self.logarithms = self.tried.f, self.tried.logarithms
        self.barrier.accept(self.step, dual_length, mu * self.unit)
        assign(self.v, self.trial)
        assign(self.y, self.trial_y)
        assign(self.g, oracle.g)
        row_noise(oracle.jacobian, self.x, oracle.g, self.noise)
        self.update_violation()
        return True

    def update_dual(self) -> None:
        """`dual` = the gradient of weight·f + yᵀc."""
        oracle = self.oracle
        oracle.move_to(self.x)  # the outer loop may have looked elsewhere
        oracle.derivatives()
        combine(self.dual_x, self.weight, oracle.gradient, 0.0, oracle.gradient)
        oracle.jacobian.add_transposed(self.y, self.dual_x)
        combine(self.dual_s, -1.0, self.y, 0.0, self.y)

    def dual_error(self) -> float:
        """The largest entry of dual − z, relative to the multipliers where those are large."""
        assign(self.slope, self.dual)
        self.barrier.subtract_multipliers(self.slope)
        mean = weighted_norms(self.y, self.row_sizes)[0] / max(self.m, 1) / self.unit
        excuse = min(max(1.0, mean / LARGE_MULTIPLIER), LARGE_MULTIPLIER)
        return weighted_norms(self.slope, self.sizes)[1] / self.unit / excuse

    def factor(self, sigma: Vector, proximity: Vector | None = None) -> bool:
        """[H + Z/gap + P + δ, Jᵀ; J, −σ], with the slacks eliminated into the rows' diagonal."""
        system = self.system
        if self.weight == 1:
            system.update_hessian(self.y)
        else:
            weight = self.weight or NEGLIGIBLE
            system.update_hessian(self.y / weight).data[:] *= weight
        assign(system.mask, self.mask)
        self.barrier.curvature(system.diagonal)
        if proximity is not None:
            self.curvature += proximity
        assign(self.sigma, sigma)
        eliminate_slacks(self.inverse_penalty, self.has_slack, self.sigma, self.compliance)
        return system.factor_convex(0.0, BEND)

    def aim(self, mu: float, predictor: Vector | None = None) -> None:
        """`slope` = dual + the gradient of the barrier, corrected for the predictor's step."""
        assign(self.slope, self.dual)
        self.barrier.aim(mu * self.unit, self.slope, predictor)

    def solve(self, c: Vector, rough: bool = False) -> None:
        """The steps of v and y that cancel `slope` and c to first order."""
        condensed_side(self.slope, c, self.compliance, self.rhs)
        self.system.solve(self.rhs, self.step, rough)
        restore_slacks(
            self.oracle.jacobian, self.slope, c, self.compliance, self.sigma, self.penalty,
            self.step, self.dy,
        )  # fmt: skip

    def step_size(self) -> float:
        return weighted_norms(self.step, self.inverse_sizes)[1]

    def descent(self, mu: float) -> float:
        """The slope of weight·f − μ Σ log gap along the step."""
        slope = self.weight * dot(self.oracle.gradient, self.dx) / self.unit
        multiply(self.work, self.give, self.y)
        return slope + dot(self.work, self.dy) / self.unit + mu * self.barrier.slope(self.step)

    def estimate_multipliers(self, largest: float) -> None:
        """y by least squares on dual − z, or zero if that exceeds `largest` in scaled units."""
        system, n = self.system, self.n
        assign(self.sigma, self.give)
        self.y.fill(0.0)
        self.update_dual()
        self.update_violation()
        if not self.m or self.dual_error() == 0:
            return
        self.oracle.hessian.data.fill(0.0)
        assign(system.mask, self.mask)
        system.diagonal[:] = system.scale**-2
        multiply(self.compliance, self.inverse_penalty, self.movable[n:])
        assign(self.inverse_penalty, self.compliance)
        if system.factor(0.0):
            self.solve(self.y, rough=True)
            if norm_inf(self.dy * self.row_sizes) <= largest * self.unit:
                assign(self.y, self.dy)
                self.update_violation()
