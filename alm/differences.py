"""Finite differences that stay inside the bounds."""

from collections.abc import Callable

import numpy as np

from alm._typing import Box, Vector

# Balances truncation against round-off for formulas of second order.
RELATIVE_STEP = float(np.finfo(float).eps) ** (1 / 3)
FLAT = 100 * float(np.finfo(float).eps)  # a relative change that is mostly round-off
HARMLESS, LONGER_STEPS = 1e-6, 2


def difference_quotients(function: Callable[[Vector], Vector], x: Vector, bounds: Box) -> Vector:
    """The dense Jacobian: central differences, and one-sided ones of the same order at a bound."""

    def shifted(i: int, step: float) -> Vector:
        point = x.copy()
        point[i] += step
        return function(point)

    centre = None
    columns = []
    for i, (below, above) in enumerate(zip(x - bounds[0], bounds[1] - x, strict=True)):
        step = RELATIVE_STEP * max(1.0, abs(x[i]))
        if min(below, above) >= step:
            ahead, behind = shifted(i, step), shifted(i, -step)
            for _ in range(LONGER_STEPS):
                noise = FLAT * np.abs(ahead)
                if not noise.max(initial=0) > HARMLESS * step or min(below, above) < 100 * step:
                    break
                centre = function(x) if centre is None else centre
                if (np.maximum(abs(ahead - centre), abs(behind - centre)) > noise).any():
                    break
                step *= 100  # a large constant has swallowed the differences
                ahead, behind = shifted(i, step), shifted(i, -step)
            columns.append((ahead - behind) / (2 * step))
            continue
        room = max(below, above)  # a fixed variable has none, but still needs its multiplier
        step = (min(step, room / 2.5) or step) * (1 if above >= below else -1)
        centre = function(x) if centre is None else centre
        columns.append((4 * shifted(i, step) - shifted(i, 2 * step) - 3 * centre) / (2 * step))
    return np.column_stack(columns) if columns else np.zeros((function(x).size, 0))
