"""A line-search filter: a step must lower the violation or the objective, and must not cycle.

The rules and constants are those of Wächter and Biegler, "On the implementation of an
interior-point filter line-search algorithm for large-scale nonlinear programming" (2006).
"""

import math

MARGIN = 1e-5
ARMIJO = 1e-8
VIOLATION_RANGE = 1e4
CLIMB = 1e3  # times its size: no gain in the violation excuses a descent that rises so far
BLOCKED_SEARCHES, RESETS = 5, 5  # old pairs that shorten so many steps in a row go, so many times


class Filter:
    def __init__(self, first_violation: float) -> None:
        size = max(1.0, first_violation)
        self.largest, self.small = VIOLATION_RANGE * size, size / VIOLATION_RANGE
        self.blocked, self.was_blocked, self.resets = 0, False, 0
        self.pairs: list[tuple[float, float]] = []

    def clear(self) -> None:
        self.pairs.clear()

    def begin(self, violation: float, objective: float, slope: float, noise: float) -> None:
        """Start a line search from this point."""
        self.violation, self.objective, self.slope, self.noise = violation, objective, slope, noise
        self.blocked, self.was_blocked = self.blocked + 1 if self.was_blocked else 0, False
        if self.blocked >= BLOCKED_SEARCHES and self.resets < RESETS:
            self.blocked, self.resets = 0, self.resets + 1
            self.clear()

    def shortest_step(self) -> float:
        """(23): below this length, no step can be expected to pass."""
        length, gain = MARGIN, min(-self.slope, 1e100)
        if gain > 0:
            length = min(length, ARMIJO * self.violation / gain)
            if self.violation <= self.small:
                length = min(length, self.violation**1.1 / (gain**2.3 + 1e-300))
        return max(0.05 * length, 1e-14)

    def accepts(self, violation: float, objective: float, length: float) -> bool:
        """Judge a trial point, and remember the old one if the step was not for the objective."""
        if not (violation <= self.largest and abs(objective) < math.inf):
            return False
        objective -= self.noise
        if self.slope < 0 and objective - self.objective > CLIMB * (1 + abs(self.objective)):
            return False
        descends = objective <= self.objective + ARMIJO * length * self.slope
        gain = min(-self.slope, 1e100)
        for_objective = gain > 0 and length * gain**2.3 > self.violation**1.1
        if for_objective and self.violation <= self.small:
            return descends and self.admits(violation, objective)
        corner = (1 - MARGIN) * self.violation, self.objective - ARMIJO * self.violation
        improves = violation < corner[0] or objective <= corner[1]
        if not (improves and self.admits(violation, objective)):
            return False
        if not (for_objective and descends):
            self.pairs.append(corner)
        return True

    def admits(self, violation: float, objective: float) -> bool:
        self.was_blocked = any(violation >= v and objective >= o for v, o in self.pairs)
        return not self.was_blocked
