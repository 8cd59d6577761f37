"""Search for a feasible point with the objective left aside."""

import itertools
import math

import numpy as np

from alm._typing import Vector
from alm.inner.panoc import PANOC
from alm.model import Model
from alm.outer.diagnosis import row_slope
from alm.subproblem import Subproblem

BUDGET = 2000  # iterations
FEASIBLE, STATIONARY = 1e-8, 1e-13


class _Violation(Subproblem):
    """ψ is half the squared distance of the scaled rows from their set, and h the bounds."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.l1 = np.zeros(self.n)

    def value(self, x: Vector) -> float:
        self.oracle.move_to(x)
        self.oracle.values()
        excess = self.model.violations(self.oracle.g)
        self.y_hat, self.violation = self.scaling.rows**2 * excess, np.abs(excess).max()
        value = float(self.y_hat @ excess) / 2
        return value if value < math.inf else math.nan

    def value_and_gradient(self, x: Vector, out: Vector) -> float:
        value = self.value(x)
        out[:] = row_slope(self.model, x, self.y_hat)
        return value if self.usable(x, out) else math.nan


def least_violation(subproblem: Subproblem, x: Vector) -> Vector:
    """A feasible point, or a minimum of the violation, reached from the user's x."""
    violation = _Violation(subproblem.model)
    violation.begin(subproblem.scaling, subproblem.limits)
    for step in itertools.islice(PANOC().iterate(violation, x), BUDGET):
        x = step.x.copy()
        violation.value(x)
        if violation.violation <= FEASIBLE or step.residual <= STATIONARY:
            break
        if subproblem.out_of_time():
            break
    return x
