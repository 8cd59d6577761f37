"""The natural sizes of the objective, the rows and the variables."""

import math
from typing import Any

import numpy as np

from alm._kernels.sizes import Suggestions, nudge, row_factors
from alm._kernels.sparse import Csr
from alm._kernels.vectors import norm_inf, weighted_norms
from alm._typing import Vector
from alm.model import Model

LARGEST_GRADIENT = 10.0  # steeper functions are scaled down to this
SMALLEST_ROW = 0.1  # flatter rows are scaled up to this
SHORT_ROW = 10  # entries
ORDINARY = 10.0  # the variables' sizes are only good to this factor
LIMIT = 1e30
AT_MINIMUM = 1e-6  # times the slope nearby


class Scaling:
    """Sizes that make penalties, tolerances and regularisation independent of units.

    Functions are never rescaled. Multiplying row i by `rows[i]` and dividing f by `objective`
    is the same as using the penalty `objective * rows[i]²` on the problem as it stands.
    """

    def __init__(self, objective: float, rows: Vector, variables: Vector) -> None:
        self.objective, self.rows, self.variables = objective, rows, variables
        self.penalty: Vector = objective * rows**2
        self.floor = min(1.0, objective)
        self.noise_floor = max(self.floor, min(objective, 1e6) / 100)
        self.row_floor: Vector = np.minimum(1.0, 1.0 / rows)
        self.gradient_floor: Vector = np.minimum(1.0, self.floor / variables)
        root = objective**0.5
        self.saddle: Vector = np.concatenate((variables / root, rows * root))

    def __reduce__(self) -> tuple[Any, ...]:
        """The derived arrays would be two fifths of a result on its way from a worker."""
        return Scaling, (self.objective, self.rows, self.variables)

    def distance(self, other: "Scaling") -> float:
        """The largest factor between the sizes of the objective or of a row."""
        ratios = np.append(self.rows / other.rows, self.objective / other.objective)
        return float(np.maximum(ratios, 1 / ratios).max())

    def powers_of_two(self) -> Vector | None:
        """The variables' sizes as factors that keep bounds exact, or None if all are one."""
        nearest: Vector = np.exp2(np.rint(np.log2(self.variables)))
        return None if (nearest == 1).all() else nearest

    def length(self, x: Vector) -> float:
        """How far x must move to change the functions, where large units make that far above 1.

        Such units give a large x, a flat objective and flat rows. Each has other causes too, so
        two of the three must agree.
        """
        size = float(np.median(np.abs(x) / self.variables))
        return max(1.0, sorted((size, 1 / self.objective, float(np.median(self.rows))))[1])

    @classmethod
    def none(cls, n: int, m: int) -> "Scaling":
        return cls(1.0, np.ones(m), np.ones(n))


def measure_scaling(model: Model, x: Vector, steepest: float = math.inf) -> Scaling:
    """Size the variables, then scale steep functions down by their slopes and flat ones up.

    No function is scaled down by more than `steepest`. A slope can be flat at x by chance, so a
    second point must confirm whatever makes a variable large or a function small.
    """
    given, slopes = model.problem._scaling_factors, _Slopes(model, x)
    variables = slopes.variable_sizes()
    largest, total, rows = slopes.of_functions(variables)
    is_doubtful = total < 1 or norm_inf(variables) > 1 or (model.m and rows.min() < SMALLEST_ROW)
    if is_doubtful:
        # A change of sign often passes a pole, whose slopes would confirm nothing.
        sizes = np.minimum(variables, 1.0)
        slopes.confirm_at(nudge(x, sizes, model.lower, model.upper, 0.3, 0, False, True))
        variables = slopes.variable_sizes()
    if given is not None:
        variables = np.where(given[2] > 0, 1 / given[2], variables)
    if is_doubtful or given is not None:
        largest, total, rows = slopes.of_functions(variables)
    objective = min(max(largest / LARGEST_GRADIENT, min(1.0, total or 1.0), 1 / LIMIT), steepest)
    row_scale = row_factors(rows, SMALLEST_ROW, LARGEST_GRADIENT, 1 / steepest, LIMIT)
    if given is not None:
        objective = 1 / given[0] if given[0] > 0 else objective
        row_scale = np.where(given[1] > 0, given[1], row_scale)
    return Scaling(objective, row_scale, variables)


class _Slopes:
    """The sizes of the first derivatives at x, by the variables that are not fixed."""

    def __init__(self, model: Model, x: Vector) -> None:
        oracle, self.model = model.oracle, model
        self.free = (model.lower < model.upper).astype(float)
        self.suggestions = Suggestions(x, model.lower, model.upper)
        oracle.move_to(x)
        oracle.values()
        self.shortfall = model.violations(oracle.g)
        self.gradient, jacobian = self.look(model.l1)
        self.jacobian = jacobian and jacobian.copy()
        self.near: tuple[Vector, Csr | None] | None = None

    def confirm_at(self, x: Vector) -> None:
        self.model.oracle.move_to(x)
        self.near = self.look(0.0)

    def look(self, l1: Vector | float) -> tuple[Vector, Csr | None]:
        model = self.model
        gradient = np.where(self.free, np.abs(model.objective_gradient()) + l1, 0.0)
        if not model.m or np.count_nonzero(gradient) > 1:  # a lone variable is defined by rows
            self.suggestions.ask_objective(gradient)
        if not (model.m and model.oracle.jacobian_is_cheap()):
            return gradient, None
        self.suggestions.ask_rows(model.oracle.jacobian, self.shortfall)
        return gradient, model.oracle.jacobian

    def variable_sizes(self) -> Vector:
        if self.model.term is not None:
            return np.ones(self.model.n)
        return self.suggestions.sizes(ORDINARY, LIMIT)

    def of_functions(self, variables: Vector) -> tuple[float, float, Vector]:
        """The largest and the total slope of the objective, and the largest of each row."""
        (total, largest), rows = (
            weighted_norms(self.gradient, variables),
            self.model.row_ones.copy(),
        )
        if self.jacobian is not None:
            self.jacobian.row_terms(variables * self.free, rows)
        if self.near is not None:
            near, steepest = weighted_norms(self.near[0], variables)
            total = max(total, near) if near < math.inf else 1.0
            if largest < AT_MINIMUM * steepest < math.inf:  # as a fit that starts on its data is
                largest = steepest / 100
            if (jacobian := self.near[1]) is not None:
                jacobian.row_terms(variables * self.free, others := np.empty(rows.size))
                rows = np.maximum(rows, np.fmin(others, SMALLEST_ROW))
        return largest, total, rows


def row_stiffness(model: Model, x: Vector, scaling: Scaling) -> Vector:
    """How many times stiffer each row's penalty is for a first-order method than a short row's.

    A long row, such as a sum of all variables, is so by ‖J‖₂² / ‖J‖∞². Beside a term the variables
    keep their units, in which a scaled row may be steep.
    """
    largest, squares = np.ones(model.m), np.zeros(model.m)
    variables = scaling.variables if model.term is None else np.ones(model.n)
    if model.oracle.jacobian_is_cheap():
        model.oracle.move_to(x)
        model.oracle.derivatives()
        (jacobian := model.oracle.jacobian.copy()).row_terms(variables, largest)
        jacobian.data[:] **= 2
        jacobian.add_product(variables**2, squares)
    lengths: Vector = np.fmax(1.0, squares / largest**2 / SHORT_ROW).clip(max=max(model.n, 1))
    if model.term is not None:
        lengths *= np.fmax(1.0, scaling.rows * largest / LARGEST_GRADIENT) ** 2
    return lengths
