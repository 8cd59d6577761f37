"""The fast mode: Newton steps on the barrier problem's optimality conditions, judged by a filter.

It follows Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming" (2006), whose steps the comments name. It differs
in three ways. The rows are elastic, c = σy with σ ∝ μ, which bounds the multipliers of degenerate
rows. A step that the bounds cut short gets Mehrotra's corrector. And the last steps are lengthened
on bounds whose gap and multiplier both vanish, where Newton's method only halves them.
"""

import math

from alm._kernels.vectors import combine, weighted_norms
from alm.inner.interior.filter import Filter
from alm.inner.interior.point import Point
from alm.subproblem import VALUE_NOISE

LAST_MU = 1e-25
LARGEST_CUT = 1e-4  # of μ, at once
CENTRED = 10.0  # a barrier problem is solved at an error of so many μ
ROUND_OFF = 1e-9  # or at this error of its equations, which may never get smaller
ELASTICITY = 1e-6  # σ / μ
CORRECTIONS = 4
NEARLY_FULL = 0.9  # a step's length
END_GAME, REACH = 1e-8, 0.95  # the μ from which steps are lengthened, and to what share of a gap


class FastMode:
    def __init__(self, point: Point, mu: float, noise: float) -> None:
        self.point, self.noise, self.filter = point, noise, Filter(point.violation)
        self.set_mu(mu if point.barrier.count else LAST_MU)

    def set_mu(self, mu: float) -> None:
        self.mu, self.keep = mu, max(min(0.01, mu), 1e-8)  # 1 − τ: the last steps are nearly full
        self.point.set_sigma(ELASTICITY * mu)
        self.filter.clear()

    def update_mu(self) -> float:
        """A-3: lower μ while its barrier problem counts as solved. Returns the error for μ = 0."""
        point = self.point
        point.update_dual()
        equations = max(point.dual_error(), point.worst)
        least, largest = point.barrier.products()
        least, largest = least / point.unit, largest / point.unit
        while (mu := self.mu) > LAST_MU and equations <= max(CENTRED * mu, ROUND_OFF):
            if max(largest - mu, mu - least) > CENTRED * mu:
                break
            self.set_mu(max(min(0.2 * mu, mu**1.5), LARGEST_CUT * mu, LAST_MU))
            equations = max(equations, point.worst)
        stretch = ELASTICITY * self.mu * weighted_norms(point.y, point.row_sizes)[1] / point.unit
        return max(equations, largest, stretch)

    def step(self, is_near: bool) -> float:
        """A-4 to A-7. Returns the length of the step, or zero if none is acceptable."""
        point, self.is_near = self.point, is_near
        if not point.factor(point.give):
            return 0.0
        point.aim(self.mu)
        point.solve(point.c)
        primal, dual = point.barrier.longest_steps(point.step, self.keep)
        if min(primal, dual) < NEARLY_FULL:
            self.correct_for_bounds(primal * dual)
        elif self.mu < END_GAME and point.barrier.extrapolate(point.step, REACH, point.slope):
            point.solve(point.c)
        return self.line_search()

    def correct_for_bounds(self, reach: float) -> None:
        """Add the term of gap × z that the step left out, if the step then gets further."""
        point = self.point
        step, dy = point.step.copy(), point.dy.copy()
        point.aim(self.mu, predictor=step)
        point.solve(point.c)
        primal, dual = point.barrier.longest_steps(point.step, self.keep)
        must_descend = point.violation <= self.filter.small
        if primal * dual < reach or (must_descend and point.descent(self.mu) >= 0):
            point.aim(self.mu)
            point.step[:], point.dy[:] = step, dy

    def line_search(self) -> float:
        """A-5: try the longest step, then its corrections, then shorter steps."""
        point, slope = self.point, self.point.descent(self.mu)
        if not abs(slope) < math.inf:
            return 0.0
        objective = point.f + self.mu * point.logarithms + point.spring
        self.filter.begin(
            point.violation, objective, slope, VALUE_NOISE * abs(point.f) + self.noise
        )
        length, dual_length = point.barrier.longest_steps(point.step, self.keep)
        if self.take(length, dual_length, length) or self.take_corrected(length):
            return length
        shortest = self.filter.shortest_step()
        while (length := length / 2) > shortest:
            if self.take(length, dual_length, length):
                return length
        return 0.0

    def take_corrected(self, length: float) -> bool:
        """A-5.5 to A-5.9: correct for the rows' curvature, for as long as that helps."""
        point, limit, reach = self.point, math.inf, length
        if not (point.tried.violation >= point.violation and point.tried.violation > 0):
            return False
        target, step, dy = point.c.copy(), point.step.copy(), point.dy.copy()
        for _ in range(CORRECTIONS):
            if not point.tried.violation < limit:
                break
            limit = 0.99 * point.tried.violation
            combine(target, reach, target, 1.0, point.trial_c)
            point.solve(target)
            reach, dual_length = point.barrier.longest_steps(point.step, self.keep)
            if self.take(reach, dual_length, length):
                return True
        point.step[:], point.dy[:] = step, dy
        return False

    def take(self, length: float, dual_length: float, nominal: float) -> bool:
        trial = self.point.try_step(length)
        objective = trial.f + self.mu * trial.logarithms + trial.spring
        passes = self.filter.accepts(trial.violation, objective, nominal)
        if self.is_near and not passes:  # both measures are then mostly round-off
            rise = (objective - self.filter.objective) / (1 + abs(objective))
            passes = trial.worst <= 10 * ROUND_OFF and rise <= 10 * ROUND_OFF
        return passes and self.point.accept(dual_length, self.mu)
