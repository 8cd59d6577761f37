"""Finite differences that stay inside the bounds."""

import functools
from collections.abc import Callable

import numpy as np

from alm._typing import Box, Vector

# Balances truncation against round-off for formulas of second order.
RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)
FLAT = 100 * float(np.finfo(float).eps)  # a relative change that is mostly round-off
HARMLESS, LONGER_STEPS = 1e-6, 2
SMALL, AGREEMENT = 1e-2, 1e-8  # below this size, a variable's first step is checked


def difference_quotients(function: Callable[[Vector], Vector], x: Vector, bounds: Box) -> Vector:
    """The dense Jacobian: central differences, and one-sided ones of the same order at a bound."""
    centre = functools.cache(lambda: function(x))
    columns = [_Column(function, x, centre, i, bounds).best() for i in range(x.size)]
    return np.column_stack(columns) if columns else np.zeros((centre().size, 0))


class _Column:
    def __init__(
        self, function: Callable[[Vector], Vector], x: Vector, centre: Callable[[], Vector],
        i: int, bounds: Box,
    ) -> None:  # fmt: skip
        self.function, self.x, self.centre, self.i = function, x, centre, i
        self.below, self.above = x[i] - bounds[0][i], bounds[1][i] - x[i]

    def best(self) -> Vector:
        """A small variable may be so in its own units. Then shorter steps agree ever better."""
        size = abs(self.x[self.i])
        step = RELATIVE_STEP * max(1.0, size)
        best = self.quotient(step, LONGER_STEPS)
        if not 0 < size < SMALL:
            return best
        shorter = self.quotient(step := step / 10)
        while step > RELATIVE_STEP * size:
            change = np.abs(shorter - best)
            if (change <= AGREEMENT * np.abs(best) + FLAT * np.abs(self.centre()) / step).all():
                break
            shortest = self.quotient(step := step / 10)
            left = np.abs(shortest - shorter)
            is_crude = left > np.maximum(
                SMALL * abs(shortest), HARMLESS * abs(self.centre()) / step
            )
            if not (left.max() < change.max() / 10 or is_crude.any()):
                break
            best, shorter = shorter, shortest
        return best

    def quotient(self, step: float, longer_steps: int = 0) -> Vector:
        below, above = self.below, self.above
        if min(below, above) < step:
            room = max(below, above)  # a fixed variable has none, but still needs its multiplier
            step = (min(step, room / 2.5) or step) * (1 if above >= below else -1)
            return (4 * self.at(step) - self.at(2 * step) - 3 * self.centre()) / (2 * step)
        ahead, behind = self.at(step), self.at(-step)
        noise = FLAT * np.abs(ahead)
        if (
            longer_steps
            and noise.max(initial=0) > HARMLESS * step
            and min(below, above) >= 100 * step
        ):
            change = np.maximum(abs(ahead - self.centre()), abs(behind - self.centre()))
            if not (change > noise).any():  # a large constant has swallowed the differences
                return self.quotient(100 * step, longer_steps - 1)
        return (ahead - behind) / (2 * step)

    def at(self, step: float) -> Vector:
        point = self.x.copy()
        point[self.i] += step
        return self.function(point)
