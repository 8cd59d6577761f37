"""The vectors that a factored saddle-point matrix sends to nothing, or nearly."""

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Positions, Vector
from alm.linalg.saddle import SaddleSystem

SHARE = 1e-4  # of the largest entry of such a vector, from which an entry takes part in it


def generic(size: int) -> Vector:
    """A vector that shares no symmetry with a model, and has no small entry."""
    wave = np.sin(np.arange(1.0, size + 1) ** 2)
    return wave + np.sign(wave)


def dominant_direction(
    system: SaddleSystem, part: slice, iterations: int = 2
) -> tuple[Vector, float]:
    """Inverse iteration on the variables or on the rows, in scaled units.

    Returns the vector, whose largest entry is one, and the factor by which it grew last.
    """
    rhs, solution = np.zeros((2, system.mask.size))
    scale = system.scale[part]
    direction, growth = generic(scale.size), 0.0
    for _ in range(iterations):
        rhs[part] = direction / scale
        system.solve(rhs, solution, rough=True)
        direction = solution[part] / scale
        growth = norm_inf(direction)
        direction /= growth or 1.0
    return direction, growth


def participants(direction: Vector) -> Positions:
    """The entries that matter, the largest first."""
    sizes = np.abs(direction)
    found = np.flatnonzero(sizes > SHARE)
    return found[np.argsort(-sizes[found].round(3), kind="stable")]
