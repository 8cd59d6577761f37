"""Newton's method with the inequalities smoothed by a barrier, for `auto` to fall back on.

Active sets are quick once they are nearly right, but churn when thousands of them are wrong. A
barrier has no sets. The penalty is very large here and the multipliers move at every step, so a
square system gets plain Newton steps. The augmented Lagrangian would reject those; a filter on
violation and barrier objective judges them, after Wächter and Biegler (2006).
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from alm._kernels.vectors import assign, dot, norm_inf
from alm._typing import Vector
from alm.inner.barrier import Barrier
from alm.inner.base import GiveUp, InnerSolver, Schedule, Step
from alm.inner.factored_hessian import saddle_system
from alm.inner.filter import Filter
from alm.subproblem import Subproblem

FIRST_MU, WARM_MU, LAST_MU = 0.1, 1e-7, 1e-20
LARGEST_CUT = 1e-4  # of μ, at once
INVERSE_PENALTY = 1e-12  # keeps the matrix regular when rows are dependent
CORRECTIONS = 4
SHORTEST_STEP, POOR_STEP = 1e-9, 1e-2
PATIENCE = 12  # poor steps in a row, or steps near the solution that do not lower the error
TINY = 1e-300  # a residual of zero would end the run
NEAR_SOLUTION = 1e-5  # from this error on, the certificate gets to see the point

SMOOTHED = Schedule(
    penalty=1e7,
    tolerance=0.0,
    patience=3000,
    max_iter=3000,
    rescale=False,
    owns_multipliers=True,
)


@dataclass(frozen=True)
class InteriorNewton(InnerSolver):
    patience: float = math.inf  # iterations at one value of μ
    warm: bool = False  # whether to stay close to the start and its multipliers

    name = "interior_newton"

    def prepare(self, subproblem: Subproblem) -> None:
        saddle_system(subproblem)

    def iterate(self, subproblem: Subproblem, x: Vector) -> Iterator[Step]:
        return _Interior(subproblem, self.warm).iterate(x, self.patience)

    def _schedule(self, subproblem: Subproblem) -> Schedule:
        return SMOOTHED


class _Interior:
    """The unknowns are v = (x, s) with g(x) = s, and bounds on v alone."""

    def __init__(self, subproblem: Subproblem, warm: bool) -> None:
        self.subproblem, self.model, self.oracle = subproblem, subproblem.model, subproblem.oracle
        self.n, self.m = n, m = subproblem.n, subproblem.m
        self.system = saddle_system(subproblem)
        self.barrier = Barrier(self.model, relaxation=0.5 * subproblem.tol)
        self.unit, self.row_scale = self.model.scaling.objective, self.model.scaling.rows
        self.v, self.dual, self.rhs, self.solution = np.zeros((4, n + m))
        self.multipliers = subproblem.y.copy()
        self.equality = ~self.barrier.slack / self.model.scaling.penalty
        self.warm = warm
        self.mu = (WARM_MU if warm else FIRST_MU) if self.barrier.size else LAST_MU
        self.system.last_shift = 0.0

    def iterate(self, x: Vector, patience: float) -> Iterator[Step]:
        if not self.start(x):
            return
        convex, best = False, math.inf
        poor_steps = idle = lowered = 0
        for iteration in itertools.count():
            mu, error = self.mu, self.update_mu()
            lowered = iteration if self.mu < mu else lowered
            if iteration - lowered > patience and self.barrier.size:
                raise GiveUp
            yield self.report(error, convex)
            length = self.newton_step()
            convex = self.system.shift == 0 and iteration > 0  # at first λ is only a guess
            poor_steps = poor_steps + 1 if length < POOR_STEP else 0
            idle = idle + 1 if error < NEAR_SOLUTION and error > 0.7 * best else 0
            best = min(best, error)
            if length == 0 or max(poor_steps, idle) > PATIENCE:
                yield self.report(0.0, convex)
                return

    def start(self, x: Vector) -> bool:
        n, barrier, oracle = self.n, self.barrier, self.oracle
        self.v[:n] = x
        self.v = barrier.push_inside(self.v)
        oracle.move_to(self.v[:n])
        oracle.values()
        self.v[n:] = oracle.g
        self.v = barrier.push_inside(self.v)
        barrier.start(self.v)
        self.f, self.c = self.evaluate(self.v)
        self.filter = Filter(self.violation(self.c))
        if not (self.f - self.f == 0 and self.has_derivatives()):
            return False
        self.system.mask[:n], self.system.mask[n:] = barrier.movable[:n], barrier.constrains
        if self.warm:
            barrier.z.fill(0.0)
            self.dual_residual()
            barrier.resume(self.dual, self.mu)
        elif self.m and not self.multipliers.any():
            self.estimate_multipliers()
        return True

    def estimate_multipliers(self) -> None:
        """Least squares on the dual residual, discarded if the answer is huge."""
        n, system, scale = self.n, self.system, self.model.scaling.saddle
        self.dual_residual()
        if not self.dual.any():
            return
        self.oracle.hessian.data.fill(0.0)
        system.diagonal[:] = 1 / scale**2
        system.diagonal[n:] *= self.barrier.movable[n:] + 1e-8
        self.rhs[:n] = -self.dual[:n]
        self.rhs[n:] = -self.dual[n:] * system.diagonal[n:]
        if system.factor(0.0):
            system.solve(self.rhs, self.solution)
            if norm_inf(self.solution[n:] / self.row_scale) <= 1e3 * self.unit:
                assign(self.multipliers, self.solution[n:])

    def update_mu(self) -> float:
        """Lower μ while its barrier problem counts as solved. Returns the error for μ = 0."""
        barrier, unit = self.barrier, self.unit
        self.dual_residual()
        self.size = max(1.0, norm_inf(self.multipliers / self.row_scale) / unit)
        dual = norm_inf(self.dual * barrier.sizes) / unit / max(1.0, self.size / 100)
        equations = max(dual, norm_inf(self.c * self.row_scale))
        if not barrier.size:
            return equations
        products = barrier.gap * barrier.z
        largest, smallest = products.max() / unit, products.min() / unit
        while self.mu > LAST_MU:
            centrality = max(largest - self.mu, self.mu - smallest)
            if equations > max(10 * self.mu, 1e-10) or centrality > 10 * self.mu:
                break
            self.mu = max(min(0.2 * self.mu, self.mu**1.5), LARGEST_CUT * self.mu, LAST_MU)
            self.filter.clear()
        return max(equations, float(largest))

    def dual_residual(self) -> None:
        n, dual = self.n, self.dual
        self.oracle.lagrangian_gradient(self.multipliers, dual[:n])
        np.negative(self.multipliers, out=dual[n:])
        self.barrier.matrix.add_transposed(-self.barrier.z, dual)
        dual *= self.barrier.movable

    def report(self, error: float, convex: bool) -> Step:
        self.subproblem.violation = norm_inf(self.c)
        x = self.v[: self.n] if error > NEAR_SOLUTION else self.barrier.nearest_vertex(self.v)
        return Step(x, self.f, max(self.unit * error, TINY), self.multipliers, convex)

    def newton_step(self) -> float:
        """Eliminate the slacks and the bounds' multipliers, solve, and search along the step."""
        n, oracle, system, barrier = self.n, self.oracle, self.system, self.barrier
        oracle.move_to(self.v[:n])
        oracle.derivatives()
        system.update_hessian(self.multipliers)
        curvature, self.gradient = barrier.derivatives(self.mu)
        self.gradient[:n] += oracle.gradient
        self.compliance = np.divide(1.0, curvature[n:], out=np.zeros(self.m), where=barrier.slack)
        self.slack_gradient = self.gradient[n:] - self.multipliers
        system.diagonal[:n] = curvature[:n]
        system.diagonal[n:] = self.compliance + self.equality * (INVERSE_PENALTY / self.size**2)
        assign(self.rhs[:n], self.gradient[:n])
        oracle.jacobian.add_transposed(self.multipliers, self.rhs[:n])
        if not system.factor_convex(0.0):
            return 0.0
        return self.line_search()

    def direction(self, c: Vector) -> tuple[Vector, Vector]:
        """The steps of v and of the multipliers that cancel the violation c to first order."""
        n = self.n
        self.rhs[n:] = c + self.compliance * self.slack_gradient
        self.system.solve(self.rhs, self.solution)
        step = -self.solution
        dual_step = step[n:].copy()
        step[n:] = self.compliance * (dual_step - self.slack_gradient)
        return step, dual_step

    def line_search(self) -> float:
        """Try the longest step, then its corrections, then shorter steps. Zero if all fail."""
        step, dual_step = self.direction(self.c)
        slope = dot(self.gradient, step) / self.unit
        if not abs(slope) < math.inf:
            return 0.0
        noise = self.subproblem.noise(self.f) / self.unit
        objective = self.objective(self.f, self.barrier.gap)
        self.filter.begin(self.violation(self.c), objective, slope, noise)

        length = longest = self.barrier.longest_step(step, self.mu)
        if self.take(step, dual_step, length, length) or self.take_corrected(length):
            return length
        while (length := length / 2) > SHORTEST_STEP * longest:
            if self.take(step, dual_step, length, length):
                return length
        return 0.0

    def take_corrected(self, length: float) -> bool:
        """Second-order corrections, if the rows' curvature spoilt the step and while they help."""
        target, reach, limit = self.c, length, math.inf
        if self.violation(self.rejected) < self.violation(self.c):
            return False
        for _ in range(CORRECTIONS):
            if not 0 < (violation := self.violation(self.rejected)) < limit:
                break
            target, limit = reach * target + self.rejected, 0.99 * violation
            step, dual_step = self.direction(target)
            reach = self.barrier.longest_step(step, self.mu)
            if self.take(step, dual_step, reach, length):
                return True
        return False

    def take(self, step: Vector, dual_step: Vector, length: float, nominal: float) -> bool:
        """Move if the filter agrees. Otherwise leave the trial's violation in `rejected`."""
        v, gap = self.barrier.moved(self.v, step, length)
        f, c = self.evaluate(v)
        accepted = self.filter.accepts(self.violation(c), self.objective(f, gap), nominal)
        if not (accepted and self.has_derivatives()):
            self.rejected = c
            return False
        self.barrier.accept(step, gap, self.mu)
        self.v, self.f, self.c = v, f, c
        self.multipliers += length * dual_step
        return True

    def objective(self, f: float, gap: Vector) -> float:
        return f / self.unit - self.mu * self.barrier.logarithm(gap)

    def evaluate(self, v: Vector) -> tuple[float, Vector]:
        self.oracle.move_to(v[: self.n])
        f = self.oracle.values()
        return f, (self.oracle.g - v[self.n :]) * self.barrier.constrains

    def violation(self, c: Vector) -> float:
        return dot(np.abs(c), self.row_scale)

    def has_derivatives(self) -> bool:
        self.oracle.derivatives()
        gradient, values = self.oracle.gradient, self.oracle.jacobian.data
        return dot(gradient, gradient) + dot(values, values) < math.inf
