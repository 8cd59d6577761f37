"""The natural sizes of the objective, the rows and the variables."""

from typing import Any

import numpy as np

from alm._typing import Vector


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
