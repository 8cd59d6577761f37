"""The safe mode: an augmented Lagrangian method that lowers the violation from any point.

A subproblem minimises  w·f − μ Σ log gap + λᵀc + ‖c‖² / 2σ + ½‖x − x̄‖²_P  by Armijo steps. It
needs no feasible linearisation, so it goes on where the fast mode cannot. Instead of cutting σ,
it cuts w, μ, λ and P by as much. That is the same subproblem, and keeps the multipliers' size.
"""

import math

import numpy as np

from alm._kernels.vectors import assign, dot, norm_inf
from alm._typing import Vector
from alm.inner.interior.point import Point

FIRST_MULTIPLIER = 1e2  # ‖c‖∞ / σ at the start
ARMIJO, SHORTEST_STEP, KEPT_GAP = 1e-4, 1e-12, 0.01
CORRECTIONS = 3
CONTRACTION, CUT = 0.25, 0.1
# Shares of the penalty term. A step gains at most so much in a solved subproblem, at a stationary
# point, and at a minimum of the violation.
SOLVED, FLAT, TRAPPED = 1e-3, 1e-6, 1e-7


class SafeMode:
    def __init__(self, point: Point, mu: float, weight: float) -> None:
        self.point, size = point, max(point.worst, 1e-10)
        self.mu = max(mu, min(1.0, size))
        self.sigma = size / FIRST_MULTIPLIER / point.penalty
        self.stiffness = (point.rows > 0) / self.sigma
        self.proximity, self.damping = math.sqrt(self.mu), 0.0
        self.estimate, self.centre = np.zeros(point.m), point.x.copy()
        self.violation, self.penalty = point.violation, 0.0
        self.is_flat = self.is_trapped = False
        point.weight, point.system.last_shift = weight, 0.0
        point.y.fill(0.0)
        point.barrier.centre_multipliers(self.mu * point.unit, FIRST_MULTIPLIER * point.unit)

    def step(self) -> float:
        """One Newton step. Returns its length, or zero if the merit does not fall."""
        point, system, n = self.point, self.point.system, self.point.n
        sizes = np.maximum(point.sizes[:n], np.abs(self.centre))
        sizes[sizes == 0] = 1.0
        self.metric = self.proximity * point.unit / sizes**2
        point.update_dual()
        if not point.factor(self.sigma, (self.proximity + self.damping) * point.unit / sizes**2):
            return 0.0
        pull = self.metric * (point.x - self.centre)
        point.aim(self.mu)
        point.slope[:n] += pull
        target = point.c + self.sigma * (self.estimate - point.y)
        point.solve(target)
        if self.is_flat and system.shift > FLAT * self.penalty:
            self.leave_saddle(sizes)

        change = self.sigma * point.dy - target  # of c, along the step
        slope = dot(self.estimate + self.stiffness * point.c, change) + dot(pull, point.dx)
        slope = slope / point.unit + point.descent(self.mu)
        self.penalty = penalty = dot(self.stiffness * point.c, point.c) / 2 / point.unit
        self.is_flat = -slope <= FLAT * penalty
        length = self.line_search(target, slope)
        if length > 0:
            point.y += (1 - length) * point.dy
        # A shifted step is short whether or not the subproblem is nearly solved.
        if length == 0 or -slope <= max(self.mu, 0.0 if system.shift else SOLVED * penalty):
            barrier = self.mu * max(point.barrier.count, 1) / 100
            self.is_trapped = max(-slope * length, barrier, self.proximity**2) <= TRAPPED * penalty
            self.is_trapped &= not self.estimate.any() and system.shift <= FLAT * penalty
            self.next_subproblem()
        return length

    def leave_saddle(self, sizes: Vector) -> None:
        """Add a direction of negative curvature, as long as the variables' sizes, to the step."""
        point = self.point
        if (direction := point.system.negative_curvature(iterations=5)) is not None:
            direction /= norm_inf(direction / sizes)
            direction *= -1.0 if dot(direction, point.slope[: point.n]) > 0 else 1.0
            point.oracle.jacobian.add_product(direction, change := np.zeros(point.m))
            point.step += np.concatenate((direction, change * point.has_slack))

    def line_search(self, target: Vector, slope: float) -> float:
        """Backtrack, and damp the next step as Levenberg and Marquardt do."""
        point = self.point
        merit = self.merit(point.x, point.c, point.f, point.logarithms)
        longest, dual_length = point.barrier.longest_steps(point.step, KEPT_GAP)
        length, may_correct = longest, True
        while length > SHORTEST_STEP and slope < 0:
            wanted, value = merit + ARMIJO * length * slope, self.merit_after(length)
            if value <= wanted + 1e-15 * abs(merit) and point.accept(dual_length, self.mu):
                break
            if may_correct and value < math.inf:
                may_correct = False
                if corrected := self.take_corrected(target, length, value, wanted):
                    length = corrected
                    break
            length /= 2
        else:
            length = 0.0
        if length < 0.1 * longest:
            self.damping = 10 * max(self.damping, self.proximity, point.system.shift)
        elif length >= longest:
            self.damping /= 10
        return length

    def take_corrected(self, first: Vector, length: float, value: float, wanted: float) -> float:
        """Correct the last trial for the rows' curvature, for as long as that helps."""
        point, target = self.point, first
        step, dy = point.step.copy(), point.dy.copy()
        for _ in range(CORRECTIONS):
            target = first + (point.trial_c - point.c) / length - (self.sigma * point.dy - target)
            point.solve(target)
            length, dual_length = point.barrier.longest_steps(point.step, KEPT_GAP)
            value, before = self.merit_after(length), value
            if value <= wanted and point.accept(dual_length, self.mu):
                return length
            if not value < before:
                break
        point.step[:], point.dy[:] = step, dy
        return 0.0

    def merit_after(self, length: float) -> float:
        point, trial = self.point, self.point.try_step(length)
        return self.merit(point.trial_x, point.trial_c, trial.f, trial.logarithms)

    def merit(self, x: Vector, c: Vector, f: float, logarithms: float) -> float:
        point, move = self.point, x - self.centre
        terms = dot(self.estimate + self.stiffness * c / 2, c) + dot(self.metric * move, move) / 2
        return point.weight * f + self.mu * logarithms + terms / point.unit

    def next_subproblem(self) -> None:
        """λ ← y if the violation has contracted, and otherwise a larger penalty."""
        point = self.point
        if point.violation <= CONTRACTION * self.violation:
            assign(self.estimate, point.y)
        else:
            self.estimate.fill(0.0)
            self.mu, self.proximity = CUT * self.mu, CUT * self.proximity
            point.weight *= CUT
        self.violation = point.violation
        assign(self.centre, point.x)
