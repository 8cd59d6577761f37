"""The fast mode: Newton steps on the barrier problem's optimality conditions, judged by a filter.

It follows Wächter and Biegler, "On the implementation of an interior-point filter line-search
algorithm for large-scale nonlinear programming" (2006), whose steps the comments name. It adds:

- Elastic rows, c = σy with σ ∝ μ, which bound the multipliers of degenerate rows.
- Mehrotra's choice of μ after a long step, and his corrector where the bounds cut a step short
  ("On the implementation of a primal-dual interior point method", 1992).
- Longer last steps on bounds whose gap and multiplier both vanish, where Newton only halves them.
"""

import math

from alm._kernels.vectors import combine, dot, weighted_norms
from alm.inner.interior.filter import Filter
from alm.inner.interior.point import Point
from alm.subproblem import VALUE_NOISE

LAST_MU = 1e-25
LARGEST_CUT, PROBED_CUT = 1e-4, 0.1  # of μ, at once
CENTRED = 10.0  # a barrier problem is solved at an error of so many μ
ROUND_OFF = 1e-9  # or at this error of its equations, which may never get smaller
ELASTICITY = 1e-7  # σ / μ
MANY_ROWS = 2000  # more rows are stiffer in proportion, since their give adds up
HANG = 0.1  # times √μ: a degenerate row gives way by far less, and so one that does is not met
CORRECTIONS = 4
LONG, NEARLY_FULL = 0.5, 0.9  # lengths of a step
SWELL = 30.0  # a corrector that makes the step so much larger is no small term
WIDENING = 100.0  # of μ, after a jam
END_GAME, REACH = 1e-8, 0.95  # the μ from which steps are lengthened, and to what share of a gap


class FastMode:
    def __init__(self, point: Point, mu: float, noise: float) -> None:
        self.point, self.noise, self.filter = point, noise, Filter(point.violation)
        self.elasticity = ELASTICITY / max(1.0, point.m / MANY_ROWS)
        self.length = self.room = 0.0  # of the last step, and what the bounds allowed
        self.hanging = 0  # steps in a row at which only its elasticity met a row
        self.set_mu(mu)

    def set_mu(self, mu: float) -> None:
        self.mu, self.keep = mu, max(min(0.01, mu), 1e-8)  # 1 − τ: the last steps are nearly full
        self.point.set_sigma(self.elasticity * mu)
        self.filter.clear()

    def widen(self, largest: float) -> None:
        """Raise μ, where one too small for the way ahead has jammed the steps against the bounds.

        The rows get stiffer by more than that, or they would give up the way already made.
        """
        product = self.point.barrier.products()[1] / self.point.unit
        self.elasticity /= 10 * WIDENING
        self.set_mu(min(max(WIDENING * self.mu, product), largest))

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
        stretch = self.elasticity * mu * weighted_norms(point.y, point.row_sizes)[1] / point.unit
        self.hanging = self.hanging + 1 if stretch > max(HANG * mu**0.5, ROUND_OFF) else 0
        return max(equations, largest, stretch)

    def step(self, is_near: bool) -> float:
        """A-4 to A-7. Returns the length of the step, or zero if none is acceptable."""
        point, self.is_near = self.point, is_near
        if not point.factor(point.give):
            return 0.0
        if (
            self.length >= LONG
            and self.mu > END_GAME
            and point.barrier.count
            and not point.system.shift
        ):
            self.probe()
        point.aim(self.mu)
        point.solve(point.c)
        primal, dual = point.barrier.longest_steps(point.step, self.keep)
        if min(primal, dual) < NEARLY_FULL:
            self.correct_for_bounds(primal * dual)
        elif self.mu < END_GAME and point.barrier.extrapolate(point.step, REACH, point.slope):
            point.solve(point.c)
        self.length = self.line_search()
        return self.length

    def probe(self) -> None:
        """Lower μ early, by how far a step for μ = 0 would lower the mean of gap × z."""
        point, barrier = self.point, self.point.barrier
        point.aim(0.0)
        point.solve(point.c, rough=True)
        before = barrier.mean_product(point.step, 0.0, 0.0)
        after = barrier.mean_product(point.step, *barrier.longest_steps(point.step, 0.0))
        mu = max(before / point.unit * (after / before) ** 3, PROBED_CUT * self.mu)
        if mu < self.mu / 2:
            self.set_mu(mu)

    def correct_for_bounds(self, reach: float) -> None:
        """Add the term of gap × z that the step left out, if the step then gets further."""
        point = self.point
        step, dy, size = point.step.copy(), point.dy.copy(), point.step_size()
        point.aim(self.mu, predictor=step)
        point.solve(point.c)
        primal, dual = point.barrier.longest_steps(point.step, self.keep)
        climbs = point.violation <= self.filter.small and point.descent(self.mu) >= 0
        if primal * dual < reach or climbs or point.step_size() > SWELL * size:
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
        self.room = length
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
        point, trial = self.point, self.point.try_step(length)
        objective = trial.f + self.mu * trial.logarithms + trial.spring
        if trial.violation > point.violation:  # a gain that the violation buys must be paid back
            y = point.trial_y
            bought = dot(y, point.trial_c) - (1 - nominal) * dot(y, point.c)
            objective += max(bought, 0.0) / point.unit
        if trial.worst > max(1.0, 2 * point.worst):  # the filter would sell it for any gain
            return False
        passes = self.filter.accepts(trial.violation, objective, nominal)
        if self.is_near and not passes:  # both measures are then mostly round-off
            rise = (objective - self.filter.objective) / (1 + abs(objective))
            passes = trial.worst <= 10 * ROUND_OFF and rise <= 10 * ROUND_OFF
        return passes and point.accept(dual_length, self.mu)
