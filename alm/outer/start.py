"""The starting point, and the scaling that is measured there."""

import math
from dataclasses import dataclass

import numpy as np

from alm._kernels.sparse import Csr
from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm.model import Model
from alm.scaling import Scaling

NUDGES = (1e-2, 1e-2, 1e-4, 1e-4, 1e-1, 1e-1, 1e-7)  # relative sizes, tried in turn
LARGEST_GRADIENT = 10.0  # steeper functions are scaled down to this
SMALLEST_ROW = 0.1  # flatter rows are scaled up to this
SHORT_ROW = 10  # entries
SCALE_LIMIT = 1e8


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
    is_trusted: bool = True  # if so, a solution from multipliers y needs no test for a saddle point
    # Never rescale, and with a tuning go on from the curvature learnt in the solver's last solve.
    keeps_memory: bool = False


def nudged(model: Model, x: Vector, size: float, seed: int) -> Vector:
    """A reproducible random point near x inside the bounds. It leaves the bounds that x is on."""
    golden = (np.arange(model.n) + 1.0 + seed * 0.37) ** 2 * 0.6180339887498949 % 1.0
    sign = np.where(golden * 64 % 1.0 < 0.5, 1.0, -1.0) * (-1) ** seed
    reach = np.minimum(np.maximum(np.abs(x), model.scaling.variables), model.upper - model.lower)
    step = size * (0.5 + golden / 2) * sign * reach
    inside = (model.lower < x + step) & (x + step < model.upper)
    point: Vector = np.clip(x + np.where(inside, step, -step), model.lower, model.upper)
    return point


def undefined_part(model: Model, x: Vector) -> str | None:
    """Name a function or derivative that is not finite at x, if there is one."""
    oracle, problem = model.oracle, model.problem
    oracle.move_to(x)
    if not math.isfinite(oracle.values()):
        return "the objective"
    if not norm_inf(oracle.g) < math.inf:
        return f"constraint {problem._row_name(int(np.argmin(np.isfinite(oracle.g))))}"
    gradient = _objective_gradient(model)
    if oracle.jacobian_is_cheap() and not norm_inf(oracle.jacobian.data) < math.inf:
        entry = np.argmin(np.isfinite(oracle.jacobian.data))
        row = int(oracle.jacobian.indptr.searchsorted(entry, side="right")) - 1
        return f"the derivative of constraint {problem._row_name(row)}"
    if not norm_inf(gradient) < math.inf:
        variable = problem._variable_name(int(np.argmin(np.isfinite(gradient))))
        return f"the derivative of the objective by {variable}"
    return None


def defined_start(model: Model, x: Vector) -> Vector | None:
    """x itself if everything is finite there, or else a point nearby."""
    if undefined_part(model, x) is None:
        return x
    if (fixed := model.lower == model.upper).any() and model.oracle.jacobian_is_cheap():
        model.oracle.ignore_undefined_slopes(fixed)
        if undefined_part(model, x) is None:
            return x
    candidates = (nudged(model, x, size, seed) for seed, size in enumerate(NUDGES))
    return next((point for point in candidates if undefined_part(model, point) is None), None)


def measure_scaling(model: Model, x: Vector) -> Scaling:
    """Scale steep functions down by their gradient at x, and flat ones up.

    A function can be flat at x by chance, so a second point must confirm that.
    """
    given = model.problem._scaling_factors
    variables = np.ones(model.n) if given is None else np.where(given[2] > 0, 1 / given[2], 1.0)
    largest, total, rows = _slopes(model, x, variables)
    if total < 1 or (model.m and rows.min() < SMALLEST_ROW):
        _, total_near, rows_near = _slopes(model, nudged(model, x, 0.3, 0), variables)
        total = max(total, total_near) if total_near < math.inf else 1.0
        rows = np.maximum(rows, np.where(rows_near < SMALLEST_ROW, rows_near, SMALLEST_ROW))
        rows[rows == 0] = 1.0
    objective = max(largest / LARGEST_GRADIENT, min(1.0, total or 1.0), 1 / SCALE_LIMIT)
    row_scale = np.minimum(np.maximum(rows, SMALLEST_ROW), LARGEST_GRADIENT) / rows
    np.minimum(row_scale, SCALE_LIMIT, out=row_scale)
    if given is not None:
        objective = 1 / given[0] if given[0] > 0 else objective
        row_scale = np.where(given[1] > 0, given[1], row_scale)
    return Scaling(objective, row_scale, variables)


def row_lengths(model: Model, x: Vector) -> Vector:
    """How many times longer than a short row each is, by ‖J‖₂² / ‖J‖∞².

    The penalty on a long row, such as a sum of all variables, is as much stiffer.
    """
    largest, squares = np.ones(model.m), np.zeros(model.m)
    if model.oracle.jacobian_is_cheap():
        model.oracle.move_to(x)
        model.oracle.derivatives()
        jacobian, ones = model.oracle.jacobian, np.ones(model.n)
        jacobian.row_terms(ones, largest)
        Csr(model.n, jacobian.indptr, jacobian.indices, jacobian.data**2).add_product(ones, squares)
    lengths: Vector = np.fmax(1.0, squares / largest**2 / SHORT_ROW)
    return np.minimum(lengths, max(model.n, 1))


def _slopes(model: Model, x: Vector, variables: Vector) -> tuple[float, float, Vector]:
    """The largest and the total slope of the objective, and the largest of each row."""
    oracle = model.oracle
    oracle.move_to(x)
    gradient, rows = np.abs(_objective_gradient(model)) + model.l1, np.ones(model.m)
    gradient *= variables * (model.lower < model.upper)
    if model.m and oracle.jacobian_is_cheap():
        oracle.jacobian.row_terms(variables, rows)
    return norm_inf(gradient), float(gradient.sum()), rows


def _objective_gradient(model: Model) -> Vector:
    if model.oracle.jacobian_is_cheap():
        model.oracle.derivatives()
        return model.oracle.gradient
    model.oracle.lagrangian_gradient(np.zeros(model.m), gradient := np.zeros(model.n))
    return gradient
