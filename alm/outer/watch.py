"""Watch an inner solver's steps for a stall, or for a run to infinity."""

import math

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.inner.base import Step
from alm.outer.unbounded import follow_descent
from alm.subproblem import Subproblem

FIRST_LOOK = 32  # iterations; the wait doubles each time
LATE = 1000  # iterations, beside which a thorough look costs little
FIRST_FALL, LATER_FALL = 1e3, 30.0  # of the merit, relative to its size, which bring a look forward
ON_THE_WAY, CLEAR_FALL = 1e-3, 0.01  # a violation, and a share of the merit
FAST_LOOK, FAST_FALL = 128, 1e10  # the first of each for a method that runs away by itself


class Progress:
    def __init__(self, subproblem: Subproblem) -> None:
        self.subproblem, self.merit, self.residual, self.idle = subproblem, math.inf, math.inf, 0

    def idle_steps(self, step: Step) -> int:
        """How many steps have passed since the merit or the residual last clearly fell."""
        self.idle += 1
        if step.residual < 0.8 * self.residual:
            self.residual, self.idle = step.residual, 0
        if step.merit < self.merit - 100 * self.subproblem.noise(step.merit):
            self.merit, self.idle = step.merit, 0
        return self.idle


class Pace:
    """Whether an attempt is still worth more than the next method."""

    def __init__(self, subproblem: Subproblem, window: float) -> None:
        self.subproblem, self.window = subproblem, window
        self.error = self.merit = self.last = math.inf

    def is_slow(self, step: Step, iteration: int) -> bool:
        """True once the window has passed without a tenfold fall of the error.

        On a long way through feasible points, a clear fall of the merit will do as well.
        """
        subproblem = self.subproblem
        error = max(step.residual / subproblem.scaling.objective, subproblem.violation)
        if error < self.error / 10 or self.last == math.inf:
            self.error, self.merit, self.last = error, step.merit, iteration
        elif iteration - self.last > self.window:
            fall = self.merit - step.merit
            if subproblem.violation > ON_THE_WAY or not fall > CLEAR_FALL * abs(step.merit):
                return True
            self.merit, self.last = step.merit, iteration
        return False


class Runaway:
    def __init__(self, subproblem: Subproblem, origin: Vector, is_fast: bool) -> None:
        self.subproblem, self.origin, self.level = subproblem, origin, -math.inf
        self.first_fall = FAST_FALL if is_fast else FIRST_FALL
        self.next_look = FAST_LOOK if is_fast else FIRST_LOOK

    def look(self, step: Step, count: int) -> Vector | None:
        """Now and then follow the iterates' direction. Returns a point without a lower bound."""
        if count and not step.merit < self.level and count != self.next_look:
            return None
        unit = self.subproblem.scaling.objective
        if count == 0:
            self.level = step.merit - self.first_fall * (unit + abs(step.merit))
            return None
        self.level = min(self.level, step.merit - LATER_FALL * abs(step.merit))
        origin, self.origin = self.origin, step.x.copy()
        self.next_look = max(2 * count, self.next_look)
        if norm_inf(self.subproblem.upper - self.subproblem.lower) < math.inf:
            return None
        return follow_descent(self.subproblem, origin, step.x, count >= LATE)
