"""Watch an inner solver's steps for a stall, or for a run to infinity."""

import math

from alm._typing import Vector
from alm.inner.base import Step
from alm.outer.unbounded import follow_descent
from alm.subproblem import Subproblem

FIRST_LOOK = 32  # iterations; the wait doubles each time
LATE = 1000  # iterations, beside which a thorough look costs little
FIRST_FALL, LATER_FALL = 1e3, 30.0  # of the merit, relative to its size, which bring a look forward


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


class Runaway:
    def __init__(self, subproblem: Subproblem, origin: Vector) -> None:
        self.subproblem, self.origin, self.level = subproblem, origin, -math.inf
        self.next_look = math.inf if subproblem.oracle.is_compact else FIRST_LOOK

    def look(self, step: Step, count: int) -> Vector | None:
        """Now and then follow the iterates' direction. Returns a point without a lower bound."""
        if count and not step.merit < self.level and count != self.next_look:
            return None
        unit = self.subproblem.model.scaling.objective
        if count == 0:
            self.level = step.merit - FIRST_FALL * (unit + abs(step.merit))
            return None
        self.level = min(self.level, step.merit - LATER_FALL * abs(step.merit))
        origin, self.origin, self.next_look = self.origin, step.x.copy(), max(2 * count, FIRST_LOOK)
        return follow_descent(self.subproblem, origin, step.x, count >= LATE)
