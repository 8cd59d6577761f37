"""Before any method: rows that are affine in one free variable become bounds.

Such a row stays in the model without its own bounds, and fixed variables stay too, so that
patterns and results keep their layout. The linear algebra masks both.
"""

import dataclasses

import numpy as np

from alm._kernels.presolve import Reduction
from alm._kernels.vectors import assign
from alm._typing import Vector
from alm.kkt import Certificate
from alm.model import Model


class Presolve:
    """Changes the model's bounds for one solve. Rows that contradict each other stay as rows."""

    def __init__(self, model: Model, x: Vector) -> None:
        self.model, self.reduction = model, None
        if model.affine is None:
            return
        oracle, sides = model.oracle, (model.lower, model.upper, model.row_lower, model.row_upper)
        oracle.move_to(x)
        oracle.values()
        oracle.derivatives()
        reduction, tighter = Reduction(oracle.jacobian), [side.copy() for side in sides]
        reduction.tighten(model.affine, x, oracle.g, *tighter)
        if reduction.count and not reduction.contradictory:
            self.reduction = reduction
            for side, new in zip(sides, tighter, strict=True):
                assign(side, new)

    def reduced(self, y: Vector | None) -> Vector | None:
        """Multipliers without those of the rows that are gone."""
        if y is None or self.reduction is None:
            return y
        return np.where(self.model.free_rows(), 0.0, y)

    def row_behind(self, j: int, is_upper: bool) -> int | None:
        """The row that has become this bound of variable j, if one has."""
        row = -1 if self.reduction is None else int(self.reduction.owner[j, int(is_upper)])
        return None if row < 0 else row

    def restored(self, point: Certificate) -> Certificate:
        """With the multipliers of the new bounds given back to their rows."""
        if self.reduction is None:
            return point
        y, z, l1 = point.y.copy(), point.z.copy(), self.model.l1
        self.reduction.restore(y, z, np.where(point.x, np.sign(point.x) * l1, z.clip(-l1, l1)))
        return dataclasses.replace(point, y=y, z=z)
