"""A line-search filter: a step must lower the violation or the objective, and must not cycle.

The rules and constants are those of Wächter and Biegler, "On the implementation of an
interior-point filter line-search algorithm for large-scale nonlinear programming" (2006).
"""

import math

MARGIN = 1e-5
ARMIJO = 1e-8
VIOLATION_RANGE = 1e4


class Filter:
    def __init__(self, first_violation: float) -> None:
        size = max(1.0, first_violation)
        self.largest, self.small = VIOLATION_RANGE * size, size / VIOLATION_RANGE
        self.pairs: list[tuple[float, float]] = []

    def clear(self) -> None:
        self.pairs.clear()

    def begin(self, violation: float, objective: float, slope: float, noise: float) -> None:
        """Start a line search from this point."""
        self.violation, self.objective, self.slope, self.noise = violation, objective, slope, noise

    def accepts(self, violation: float, objective: float, length: float) -> bool:
        """Judge a trial point, and remember the old one if the step was not for the objective."""
        if not (violation <= self.largest and abs(objective) < math.inf):
            return False
        objective -= self.noise
        if any(violation >= v and objective >= o for v, o in self.pairs):
            return False
        descends = objective <= self.objective + ARMIJO * length * self.slope
        gain = min(-self.slope, 1e100)
        for_objective = gain > 0 and length * gain**2.3 > self.violation**1.1
        if for_objective and self.violation <= self.small:
            return descends
        corner = (1 - MARGIN) * self.violation, self.objective - ARMIJO * self.violation
        if not (violation < corner[0] or objective <= corner[1]):
            return False
        if not (for_objective and descends):
            self.pairs.append(corner)
        return True
