"""Where a solve or an attempt begins."""

import math
from dataclasses import dataclass

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.model import Model
from alm.scaling import Scaling

NUDGES = (1e-2, 1e-2, 1e-4, 1e-4, 1e-1, 1e-1, 1e-7, 1.0, 1.0)  # relative sizes, tried in turn


@dataclass(frozen=True, eq=False)
class Tuning:
    """What a solve has learnt about its problem, for a warm start to reuse."""

    scaling: Scaling
    penalties: Vector
    step_size: float
    variable_scale: Vector | None


@dataclass(frozen=True, eq=False)
class Start:
    x: Vector
    y: Vector | None = None
    tuning: Tuning | None = None
    penalty: float | None = None  # in scaled units


def undefined_part(model: Model, x: Vector) -> str | None:
    """Name a function or derivative that is not finite at x, if there is one."""
    oracle, problem = model.oracle, model.problem
    oracle.move_to(x)
    if not math.isfinite(oracle.values()):
        return "the objective"
    if not norm_inf(oracle.g) < math.inf:
        return f"constraint {problem._row_name(int(np.argmin(np.isfinite(oracle.g))))}"
    gradient = model.objective_gradient()
    if oracle.jacobian_is_cheap() and not norm_inf(oracle.jacobian.data) < math.inf:
        entry = np.argmin(np.isfinite(oracle.jacobian.data))
        row = int(oracle.jacobian.indptr.searchsorted(entry, side="right")) - 1
        return f"the derivative of constraint {problem._row_name(row)}"
    if not norm_inf(gradient) < math.inf:
        variable = problem._variable_name(int(np.argmin(np.isfinite(gradient))))
        return f"the derivative of the objective by {variable}"
    return None


def defined_start(model: Model, x: Vector) -> Vector | None:
    """x itself if everything is finite there, or else a point nearby.

    Logarithms, roots and quotients mostly want their arguments positive, so that is tried first.
    """
    if undefined_part(model, x) is None:
        return x
    if (fixed := model.lower == model.upper).any() and model.oracle.jacobian_is_cheap():
        model.oracle.ignore_undefined_slopes(fixed)
        if undefined_part(model, x) is None:
            return x
    for upward in (True, False):
        for seed, size in enumerate(NUDGES):
            if undefined_part(model, point := model.nudged(x, size, None, seed, upward)) is None:
                return point
    return None
