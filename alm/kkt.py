"""The certificate: the KKT residuals of a point on the user's unscaled problem."""

from dataclasses import dataclass

import numpy as np

from alm._kernels.proximal import l1_norm
from alm._kernels.residuals import row_residuals, stationarity
from alm._typing import Vector
from alm.model import Model
from alm.result import KKT, Status


@dataclass(slots=True)
class Certificate:
    """A point with its multipliers and residuals.

    `kkt` measures small quantities against 1. `strict` measures them against the problem's own
    sizes where those are below 1, so that a tiny objective or row does not end the solve early.
    """

    x: Vector
    f: float
    g: Vector
    y: Vector
    z: Vector
    kkt: KKT
    strict: KKT

    def grant(self, tol: float, acceptable_tol: float, stalled: bool) -> Status | None:
        """The only source of a successful status."""
        if self.kkt.error <= tol:
            return Status.SOLVED
        if stalled and self.kkt.error <= acceptable_tol:
            return Status.ACCEPTABLE
        return None


def certify(model: Model, x: Vector, y: Vector, tol: float) -> Certificate:
    """Evaluate the problem at x, moved exactly into its bounds, and measure the residuals."""
    oracle, scaling = model.oracle, model.scaling
    x, y = np.minimum(np.maximum(x, model.lower), model.upper), y.copy()
    oracle.move_to(x)
    f = oracle.values() + l1_norm(model.l1, x)
    g = oracle.g.copy()

    reach = max(scaling.floor, abs(f))
    rows = (g, y, model.row_lower, model.row_upper)
    strict_rows = row_residuals(*rows, scaling.row_floor, tol, reach)
    plain_rows = row_residuals(*rows, model.row_ones, tol, max(1.0, reach))

    lagrangian, terms, z = np.empty(model.n), np.zeros(model.n), np.empty(model.n)
    if model.m and oracle.jacobian_is_cheap():
        oracle.derivatives()
        oracle.jacobian.column_terms(y, terms)
        gradient = oracle.gradient
    elif model.m:
        oracle.lagrangian_gradient(np.zeros(model.m), gradient := np.empty(model.n))
    else:
        gradient = lagrangian
    oracle.lagrangian_gradient(y, lagrangian)
    plain, strict = stationarity(
        x, gradient, lagrangian, terms, model.lower, model.upper, model.l1,
        scaling.gradient_floor, reach, z,
    )  # fmt: skip
    undefined = 0.0 * f  # NaN unless f is finite
    return Certificate(
        x, f, g, y, z, KKT(plain + undefined, *plain_rows), KKT(strict + undefined, *strict_rows)
    )
