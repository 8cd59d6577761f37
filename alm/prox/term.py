"""A regulariser other than ℓ1, together with the bounds of one solve."""

import math

import numpy as np

from alm._kernels.vectors import assign, dot, norm_inf
from alm._typing import Vector
from alm.prox.base import Prox, Regularizer
from alm.prox.custom import Inexact

EPSILON = float(np.finfo(float).eps)
ENTRY_STEP = 1e-12  # a prox with so short a step is nearly the projection on the domain of h
NO_STEP = 1e-100  # and with this one it is that projection, however steep h is


class Term:
    """Evaluates h and its prox, and remembers h at the latest results.

    Attributes
    ----------
    error
        How far the latest prox is from being stationary. Zero unless it is inexact.
    """

    def __init__(self, regularizer: Regularizer, lower: Vector, upper: Vector) -> None:
        self.regularizer, self.lower, self.upper = regularizer, lower, upper
        self.convex, self.exact = regularizer.convex, not isinstance(regularizer, Inexact)
        self.error = 0.0
        self.begin()

    def begin(self) -> None:
        """Start a solve. The bounds may have changed."""
        self._prox = self.regularizer._within(self.lower, self.upper)
        self._latest = np.full(self.lower.size, math.nan), math.nan
        self._accepted: tuple[Vector, float] | None = None

    def value(self, x: Vector) -> float:
        for known in (self._latest, self._accepted):
            if known is not None and (x == known[0]).all():
                return known[1]
        return float(self.regularizer.value(x.copy()))

    def accept(self, x: Vector) -> None:
        """x is the new iterate, which an inexact prox starts from and has to beat."""
        self._accepted = x.copy(), self.value(x)

    def prox(self, v: Vector, gamma: float, tolerance: float) -> tuple[Vector, float]:
        """prox_γh(v) and h there, or NaN if v is not finite."""
        if not dot(v, v) < math.inf:
            return np.full(v.size, math.nan), math.nan
        if isinstance(self.regularizer, Inexact):
            start = v if self._accepted is None else self._accepted[0]
            x, self.error = self.regularizer._approximate(v, gamma, start, tolerance)
            value = self.regularizer.value(x)
        else:
            x, value = self._prox(v, gamma)
        self._latest = x, float(value)
        return self._latest

    def nearest(self, x: Vector) -> tuple[Vector, float]:
        """The nearest point within the bounds and the domain of h, and h there.

        An inexact prox cannot project, so that gives x itself.
        """
        return self.prox(x, NO_STEP, 0.0) if self.exact else (x, self.value(x))

    def is_undefined_near(self, x: Vector) -> bool:
        return math.isnan(self.value(x)) and math.isnan(self.nearest(x)[1])

    def largest_fall(self, x: Vector, slope: Vector, radius: float) -> float:
        """A bound on slopeᵀ(x − u) over the u in the domain of h within a relative radius of x.

        A projected step p shows how much of the slope a normal of the domain absorbs. If the
        domain is not convex, the bound is a local one.
        """
        if not self.exact or not slope.any():
            return math.inf
        size = np.maximum(1.0, np.abs(x))
        t = norm_inf(size) / norm_inf(slope)
        p = self.nearest(x - t * slope)[0] - x
        return -dot(slope + p / t, p) + radius * dot(np.abs(p), size) / t

    def forward_backward(
        self, x: Vector, gradient: Vector, gamma: float, tolerance: float, x_bar: Vector
    ) -> float:
        """Fill x̄ and return h(x̄)."""
        v = x - gamma * gradient
        point, value = self.prox(v, gamma, tolerance)
        if not self.exact and self._accepted is not None:
            # Condition (4.4) of PANOC+: no worse than the previous x̄, beyond round-off.
            old, old_value = self._accepted
            rise = value - old_value + dot(point - old, (point + old) / 2 - v) / gamma
            if rise > 100 * EPSILON * (abs(old_value) + dot(np.abs(old), np.abs(gradient))):
                point, value = old, old_value
        assign(x_bar, point)
        return value


def l1_weights(regularizer: Regularizer, n: int) -> Vector | None:
    """The weights, if this is a weighted ℓ1 norm, which needs no `Term`."""
    return regularizer._l1_weights(n)


def unchecked_prox(regularizer: Regularizer) -> Prox:
    """The prox and the value there. Separable terms of this package take a vector of steps."""
    return regularizer._evaluate
