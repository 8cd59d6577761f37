"""The piecewise quadratic model of a subproblem, minimised by updating active sets."""

import math

import numpy as np

from alm._kernels.active_set import (
    curvature_weights,
    line_minimum,
    row_equations,
    select_rows,
    select_variables,
    suggest_rows,
)
from alm._kernels.vectors import assign, combine, dot, move_in_box, multiply
from alm._typing import Vector
from alm.subproblem import Subproblem

FEW_PASSES, MAX_PASSES = 3, 12  # solves with updated sets, for each evaluation of the derivatives
MANY_CHANGES = 500  # of the sets in one pass: if they grow to that, a full step is out of reach


class NewtonModel:
    """m(d) = ∇fᵀd + ½dᵀ(H + δI)d + ½dist²_Σ(g + Jd + Σ⁻¹y, D) + h(x + d).

    Fixing the variables K and the active rows A selects one quadratic piece. Its minimiser solves
    the reduced system (8) of the PANTR paper, here in the saddle-point form that stays well
    conditioned as Σ grows. After `minimise`, `step` and `multipliers` hold the answer.
    """

    def __init__(self, subproblem: Subproblem) -> None:
        n, m = subproblem.n, subproblem.m
        self.subproblem, self.oracle = subproblem, subproblem.oracle
        self.system = system = subproblem.saddle_system()
        self.rhs, self.solution = np.zeros((2, n + m))
        self.free, self.active = system.mask[:n], system.mask[n:]
        self.step, self.d, self.projected, self.fixed_step, self.slope = np.zeros((5, n))
        self.gradient, self.weights, self.work, self.zero, self.floor = np.zeros((5, n))
        self.multipliers, self.estimate, self.bound, self.rows, self.centre = np.zeros((5, m))
        self._rhs_x, self._rhs_y = self.rhs[:n], self.rhs[n:]
        self._solution_x, self._solution_y = self.solution[:n], self.solution[n:]
        self._inverse_penalty = system.diagonal[n:]
        self.settled = self.is_quadratic = False

    def begin(self) -> None:
        """Get ready for a solve. Without inequalities there is one piece, and no set to select."""
        model = self.subproblem.model
        scaling, self.has_inequalities = self.subproblem.scaling, model.has_inequalities()
        self.is_quadratic = model.is_plain and not (
            model.has_l1 or self.has_inequalities or model.has_bounds()
        )
        if self.is_quadratic:
            self.free[:] = model.lower < model.upper
            self.active[:] = ~model.free_rows()
            self.bound[:] = np.where(self.active, model.row_lower, 0.0)
            self.fixed_step[:] = self.slope[:] = 0.0
        self.floor[:] = scaling.objective / scaling.variables**2
        self.system.diagonal.fill(0.0)

    def settle(
        self, x: Vector, g: Vector, guess: Vector, least_shift: float, convexify: bool = True
    ) -> bool:
        """Update the sets, from those that the multipliers `guess` suggest, until they repeat."""
        self.x, self.g, self.least_shift, self.convexify = x, g, least_shift, convexify
        self.best_value, self.settled, self.fraction = 0.0, False, 0.0
        self.guess_sets(guess)
        before = math.inf
        for done in range(MAX_PASSES):
            self.passes = done  # beyond the first
            if not self.solve_piece():
                break
            changes = 0 if self.is_quadratic else self.update_sets()
            if changes == 0:
                self.settled = True
                self.take_solution()
                break
            if convexify:
                self.consider(1.0)
            # Beyond a few passes, go on only while the sets are clearly closing in.
            is_doubtful = done >= FEW_PASSES or (changes > MANY_CHANGES and not convexify)
            if (is_doubtful and changes >= before) or self.subproblem.out_of_time():
                break
            before = changes
        return self.settled

    def ignore_changes(self, guess: Vector) -> bool:
        """Solve on the guessed sets alone, wherever that leads."""
        self.guess_sets(guess)
        if solved := self.solve_piece():
            self.take_solution()
        return solved

    def take_solution(self) -> None:
        self.fraction = 1.0
        assign(self.step, self.d)
        assign(self.multipliers, self.estimate)

    def minimise(
        self, x: Vector, g: Vector, guess: Vector, y_hat: Vector, least_shift: float
    ) -> bool:
        """Find the minimiser, or else the best step seen on the way. False if none descends."""
        return self.settle(x, g, guess, least_shift) or self.best_value < 0 or self.descend(y_hat)

    def descend(self, y_hat: Vector) -> bool:
        """Solve on the piece that x lies on. Short enough projected steps then descend."""
        self.best_value, self.settled = 0.0, False
        self.guess_sets(y_hat)
        if not self.solve_piece():
            return False
        length = 1.0
        while length > 1e-12:
            before = self.best_value
            self.consider(length)
            if before < 0 and self.best_value >= before:
                break
            length /= 4
        return self.best_value < 0

    def guess_sets(self, guess: Vector) -> None:
        subproblem, oracle = self.subproblem, self.oracle
        assign(self.estimate, guess)
        if self.is_quadratic:
            return
        if subproblem.m:
            subproblem.select_pieces(self.g)
            suggest_rows(guess, subproblem.row_lower, subproblem.row_upper, self.active, self.bound)
            self.select_rows(self.g)
        curvature_weights(
            oracle.hessian, oracle.jacobian, subproblem.sigma, self.active, self.floor, self.weights
        )
        assign(self.gradient, oracle.gradient)
        oracle.jacobian.add_transposed(guess, self.gradient)
        self.slope.fill(0.0)
        self.select_variables(self.zero)

    def solve_piece(self) -> bool:
        """[H + δI, J_Aᵀ; J_A, −Σ⁻¹] [d; λ⁺ − λ] = −[∇L + H d_K; g − b + Σ⁻¹(y − λ) + J_A d_K]."""
        subproblem, oracle, system = self.subproblem, self.oracle, self.system
        row_equations(
            self.g, subproblem.y, subproblem.sigma, self.estimate, self.active, self.bound,
            self.centre, self._rhs_y, self._inverse_penalty,
        )  # fmt: skip
        combine(self._rhs_x, 1.0, oracle.gradient, 1.0, self.slope)
        oracle.jacobian.add_transposed(self.centre, self._rhs_x)
        if dot(self.fixed_step, self.fixed_step) > 0:
            oracle.hessian.add_symmetric(self.fixed_step, self._rhs_x)
            oracle.jacobian.add_product(self.fixed_step, self._rhs_y)
        factor = system.factor_convex if self.convexify else system.factor
        if not factor(self.least_shift):
            return False
        self.least_shift = system.shift
        self.system.solve(self.rhs, self.solution)
        combine(self.d, 1.0, self.fixed_step, -1.0, self._solution_x)
        combine(self.estimate, 1.0, self.centre, -1.0, self._solution_y)
        return dot(self.d, self.d) < math.inf

    def update_sets(self) -> int:
        """Select the piece that the solution of the last one lies on, and count the changes."""
        oracle = self.oracle
        self.curvature_product(self.d, self.gradient)
        combine(self.gradient, 1.0, self.gradient, 1.0, oracle.gradient)
        oracle.jacobian.add_transposed(self.estimate, self.gradient)
        assign(self.rows, self.g)
        oracle.jacobian.add_product(self.d, self.rows)
        return self.select_rows(self.rows) + self.select_variables(self.d)

    def consider(self, length: float) -> None:
        """Keep the best point between x and Π(x + length d) if it is the best so far."""
        subproblem, model, step = self.subproblem, self.subproblem.model, self.projected
        move_in_box(step, self.x, length, self.d, 0.0, self.d, model.lower, model.upper)
        slope = subproblem.regularizer(step) - subproblem.regularizer(self.x)
        combine(step, 1.0, step, -1.0, self.x)
        self.curvature_product(step, self.work)
        self.rows.fill(0.0)
        self.oracle.jacobian.add_product(step, self.rows)
        fraction, value = line_minimum(
            slope + dot(self.oracle.gradient, step), dot(step, self.work), self.g, self.rows,
            subproblem.y, subproblem.sigma, subproblem.row_lower, subproblem.row_upper,
        )  # fmt: skip
        if value < self.best_value:
            self.best_value, self.fraction = value, fraction * length
            combine(self.step, fraction, step, 0.0, step)
            assign(self.multipliers, self.estimate)

    def correction(self, g_trial: Vector, step: Vector, out: Vector) -> None:
        """The move that cancels the active rows' curvature along the step, by the same factors."""
        self._rhs_x.fill(0.0)
        combine(self._rhs_y, 1.0, self.g, -1.0, g_trial)
        self.oracle.jacobian.add_product(step, self._rhs_y)
        self.system.solve(self.rhs, self.solution)
        assign(out, self._solution_x)

    def curvature_product(self, v: Vector, out: Vector) -> None:
        multiply(out, self.floor, v)
        combine(out, self.system.shift, out, 0.0, v)
        self.oracle.hessian.add_symmetric(v, out)

    def select_rows(self, g: Vector) -> int:
        subproblem = self.subproblem
        return select_rows(
            g, subproblem.y, subproblem.sigma, subproblem.row_lower, subproblem.row_upper,
            self.estimate, self.active, self.bound,
        )  # fmt: skip

    def select_variables(self, d: Vector) -> int:
        model = self.subproblem.model
        return select_variables(
            self.x, d, self.gradient, self.weights, model.lower, model.upper, model.l1, self.free,
            self.fixed_step, self.slope,
        )  # fmt: skip
