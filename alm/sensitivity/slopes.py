"""The derivative of a vector by one number, from differences whose step is searched for."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from alm._typing import Vector

# A formula of fourth order is accurate over several decades of steps, so the first mostly passes.
RELATIVE_STEP, ORDINARY_SIZE, FACTOR, TRIALS = 2.0**-11, 2.0**-5, 2.0**7, 4
ROUND_OFF, TINY = 4 * float(np.finfo(float).eps), 1e-100
ACCURACY, NEGLIGIBLE = 1e-8, 1e-9  # relative to an entry, and to the largest
GAIN = 1e-3  # of the fourth order over the second, where that is nearly accurate enough


def slope(
    function: Callable[[float], Vector],
    centre: Vector,
    terms: Vector,
    size: float,
    room: float = math.inf,
) -> Vector:
    """The derivative at 0, with NaN for an entry that is undefined on one side.

    `centre` is the value at 0, and `terms` the size of the sums in it, which sets its round-off.
    `size` is that of the number that varies, which may move by `room` at the most.
    """
    noise = ROUND_OFF * terms
    best = np.full(centre.size, math.nan)
    # Of each entry of `best`: its likely error, its largest, and its step.
    least, spread, used = np.full((3, centre.size), math.inf)
    for trial, step in enumerate(_steps(abs(size), room)):
        ahead, far_behind = function(step) - centre, function(-2 * step) - centre
        # Most parameters enter linearly. Unequal steps see the bend of an odd function too.
        if not trial and (np.abs(2 * ahead + far_behind) <= 3 * noise).all():
            found = (ahead - far_behind) / (3 * step)
            if _is_settled(found, noise / step):
                return found
        near = (ahead - (function(-step) - centre)) / (2 * step)
        far = (function(2 * step) - centre - far_behind) / (4 * step)
        found, bend = near + (near - far) / 3, np.abs(near - far)
        error = bend * np.clip(bend / np.maximum(np.abs(found), TINY), GAIN, 1.0) + noise / step
        # A longer step may have jumped a bend, and an entry that stands still may have lost the
        # step in its round-off. Neither can overrule a slope that is known.
        is_doubtful = (step > used) | (found == 0)
        better = (error < least) & ~(is_doubtful & (np.abs(found - best) > spread))
        best[better], least[better], used[better] = found[better], error[better], step
        spread[better] = 2 * (bend + noise / step)[better]
        if _is_settled(best, least):
            break
    return best


def _steps(size: float, room: float) -> Iterator[float]:
    """Shorter and longer in turn. A small number may be a scale, or an offset to a large one."""
    ordinary = max(size, ORDINARY_SIZE)
    # Adding a power of two leaves the least round-off.
    short = 2.0 ** (math.frexp(min(RELATIVE_STEP * (size or ordinary), room / 2))[1] - 1)
    long = 2.0 ** (math.frexp(RELATIVE_STEP * ordinary)[1] - 1)
    for _ in range(TRIALS):
        yield short
        if short < long <= room / 2:
            yield long
        short, long = short / FACTOR, long * FACTOR


def _is_settled(found: Vector, error: Vector) -> bool:
    sizes = np.abs(found)
    if (largest := sizes.max()) == 0:  # unless round-off has swallowed the step
        return bool(error.max() <= ACCURACY)
    return bool(((error <= ACCURACY * sizes + NEGLIGIBLE * largest) | (sizes == 0)).all())
