"""Newton's method on a square system, where neither the objective nor a barrier can matter.

A step passes if it lowers the violation, or the length of the next Newton step by the same
factors. The latter does not depend on the rows' units (Deuflhard, "Newton methods for nonlinear
problems", 2004).
"""

import math
from collections.abc import Generator

import numpy as np

from alm._kernels.barrier import mismatch
from alm._kernels.residuals import row_noise
from alm._kernels.vectors import assign, clipped, dot, norm_inf, weighted_norms
from alm._typing import Mask, Vector
from alm.inner.base import Step
from alm.subproblem import Subproblem

METRIC = 1e-10  # in place of the Hessian; so small that it hardly bends an ill-conditioned step
GIVE = 1e3  # of the rows in a least-squares step; so large that it drowns the pivots' own shifts
KEPT_GAP = 0.01  # functions are often singular on a bound
SHORTEST_STEP = 1e-3
PATIENCE = 6  # steps for the violation to halve
SOLVED = 1e-6  # the violation from which multipliers are worth a solve


class Square:
    def __init__(self, subproblem: Subproblem) -> None:
        model, scaling = subproblem.model, subproblem.scaling
        self.subproblem, self.model, self.oracle = subproblem, model, subproblem.oracle
        self.system, self.n = subproblem.saddle_system(), model.n
        self.equal, self.inverse_sizes = model.row_lower == model.row_upper, 1 / scaling.variables
        self.rows, self.sides = scaling.rows * self.equal, np.where(self.equal, model.row_lower, 0)
        self.rhs, self.solution = np.zeros((2, model.n + model.m))
        self.c, self.noise, self.y, self.zero = np.zeros((4, model.m))

    def iterate(self, x: Vector) -> Generator[Step, None, Vector]:
        """Returns the last point if it solves the equations, and otherwise the first."""
        oracle, unit = self.oracle, self.subproblem.scaling.objective
        first, best, idle = x, math.inf, 0
        while True:
            oracle.move_to(x)
            oracle.values()
            oracle.derivatives()
            row_noise(oracle.jacobian, x, oracle.g, self.noise)
            violation, worst = self.violation(x)
            best, idle = (violation, 0) if violation < best / 2 else (best, idle + 1)
            is_factored = worst <= SOLVED and oracle.gradient.any() and self.factor()
            if is_factored:
                self.rhs[: self.n], self.rhs[self.n :] = -oracle.gradient, 0.0
                self.system.solve(self.rhs, self.solution)
                assign(self.y, self.solution[self.n :])
            self.subproblem.violation = norm_inf(self.c)
            yield Step(x, oracle.f, unit * worst + 1e-300, self.y, convex=worst <= SOLVED)
            if idle > (2 if worst <= SOLVED else PATIENCE) or not (is_factored or self.factor()):
                break
            if (new := self.line_search(x, violation, worst <= SOLVED)) is None:
                break
            x = new
        return x if worst <= SOLVED else first

    def violation(self, x: Vector) -> tuple[float, float]:
        self.oracle.move_to(x)
        undefined = 0.0 * self.oracle.values()
        total, worst, _ = mismatch(
            self.oracle.g, self.sides, self.zero, self.zero, self.rows, self.noise, self.c
        )
        return total + undefined, worst

    def factor(self, held: Mask | None = None) -> bool:
        """With variables `held`, the rows are too many, and share the error in their own units."""
        system, n = self.system, self.n
        self.oracle.derivatives()
        self.oracle.hessian.data.fill(0.0)
        system.mask[:n], system.mask[n:] = self.model.lower < self.model.upper, self.equal
        system.diagonal.fill(0.0)
        if held is not None:
            scaling = self.subproblem.scaling
            system.mask[:n][held] = 0.0
            system.diagonal[n:] = GIVE * scaling.row_floor**2 / scaling.objective
        return system.factor(METRIC if held is None else METRIC / GIVE)

    def newton_step(self, rough: bool = False) -> Vector:
        self.rhs[: self.n], self.rhs[self.n :] = 0.0, -self.c
        self.system.solve(self.rhs, self.solution, rough)
        return self.solution[: self.n]

    def line_search(self, x: Vector, violation: float, is_near: bool) -> Vector | None:
        """Each variable stops just short of its own bounds, and holds no other back."""
        model, oracle, step, length = self.model, self.oracle, self.newton_step().copy(), 1.0
        blocked = (x + step < model.lower) | (x + step > model.upper)
        if is_near and blocked.any() and self.factor(blocked):
            step = self.newton_step().copy()
        weights = np.minimum(self.inverse_sizes, 1 / np.abs(x))
        before = norm_inf(self.c)
        size = weighted_norms(step, weights)[0]
        lower = np.fmin(x, model.lower + KEPT_GAP * (x - model.lower))
        upper = np.fmax(x, model.upper - KEPT_GAP * (model.upper - x))
        lower[model.lower == -math.inf], upper[model.upper == math.inf] = -math.inf, math.inf
        while length >= SHORTEST_STEP:
            trial = clipped(x + length * step, lower, upper)
            new, wanted = self.violation(trial)[0], 1 - length / 4
            if is_near and norm_inf(self.c) < before:
                new = 0.0
            if new <= wanted * violation or (
                new < math.inf
                and weighted_norms(self.newton_step(True), weights)[0] <= wanted * size
            ):
                oracle.derivatives()
                values = oracle.jacobian.data
                if dot(values, values) + dot(oracle.gradient, oracle.gradient) < math.inf:
                    return trial
            length /= 2
        return None
