"""The interfaces of a nonsmooth term and of a set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable

import numpy as np

from alm._kernels.vectors import norm_inf
from alm._typing import Box, Vector

# (v, γ) ↦ the prox of h plus the indicator of some bounds, and h there.
Prox = Callable[[Vector, float], tuple[Vector, float]]

MEMBERSHIP = 1e-10  # the relative distance at which a point still counts as inside a set


class Regularizer(ABC):
    """A function h with a cheap proximal mapping.

    Attributes
    ----------
    convex
        Whether h is convex. Methods that need this refuse a term that does not claim it.
    separable
        Whether h is a sum of functions of one variable each.
    """

    convex: bool = False
    separable: bool = False
    _per_variable: tuple[tuple[str, str], ...] = ()  # attributes, with their names in messages

    @abstractmethod
    def value(self, x: Vector) -> float:
        """h(x)."""

    @abstractmethod
    def prox(self, v: Vector, gamma: float) -> Vector:
        """A minimiser of h(x) + ‖x − v‖² / (2γ)."""

    def check(self, bounds: Box) -> None:
        """Raise ValueError if h does not fit variables with these bounds."""
        self._within(*bounds)

    def _within(self, lower: Vector, upper: Vector) -> Prox:
        """The exact prox on variables with these bounds. Raises ValueError if none is known."""
        self._check_size(lower.size)
        if is_unbounded(lower, upper):
            return self._evaluate
        return self._bounded(lower, upper)

    def _check_size(self, n: int) -> None:
        """Raise ValueError unless h is a function of n variables."""
        for attribute, part in self._per_variable:
            self._require_length(part, getattr(self, attribute).size, n)

    def _evaluate(self, v: Vector, gamma: float) -> tuple[Vector, float]:
        """The prox and h there. Unlike a user's `prox`, it keeps v and returns a new array."""
        return self._valued(_checked("prox", self.prox(v.copy(), gamma), v.shape))

    def _valued(self, x: Vector) -> tuple[Vector, float]:
        """A result of the prox, with h there."""
        return x, self.value(x)

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if not (self.separable and self.convex):
            raise self._refusal("it has no exact prox together with bounds")

        def prox(v: Vector, gamma: float) -> tuple[Vector, float]:
            x = _checked("prox", self.prox(v.copy(), gamma), v.shape)
            return self._valued(np.clip(x, lower, upper))

        return prox

    def _after_clipping(self, lower: Vector, upper: Vector) -> Prox:
        """For a function of ‖x‖ on a cone, the prox follows the projection on the cone."""
        if not is_cone(lower, upper):
            raise self._refusal("its prox is exact only with bounds of zero or infinity")
        return lambda v, gamma: self._evaluate(np.clip(v, lower, upper), gamma)

    def _l1_weights(self, n: int) -> Vector | None:
        """The weights, if h is a weighted ℓ1 norm. That has a compiled path."""
        return None

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"{type(self).__name__} cannot be combined with these bounds: {reason}. "
            "State the bounds as constraints instead."
        )

    def _require_length(self, part: str, length: int, n: int, scalar: bool = True) -> None:
        if length != n and not (scalar and length == 1):
            raise ValueError(
                f"the {part} of {type(self).__name__} has length {length}, expected {n}"
            )


class Set(Regularizer):
    """A closed set with a cheap projection. As a regulariser it is the set's indicator."""

    @abstractmethod
    def project(self, v: Vector) -> Vector:
        """A nearest point of the set."""

    def value(self, x: Vector) -> float:
        x = np.array(x, dtype=np.float64)
        inside = norm_inf(x - self._nearest(x)) <= MEMBERSHIP * max(1.0, norm_inf(x))
        return 0.0 if inside else math.inf

    def prox(self, v: Vector, gamma: float) -> Vector:
        return self.project(v)

    def _nearest(self, v: Vector) -> Vector:
        """Unlike a user's `project`, this keeps v and returns a new array."""
        return _checked("project", self.project(np.array(v, dtype=np.float64)), np.shape(v))

    def _valued(self, x: Vector) -> tuple[Vector, float]:
        return x, 0.0

    def _bounded(self, lower: Vector, upper: Vector) -> Prox:
        if self.separable and self.convex:
            for side in (lower, upper):  # both ends project beyond the box if they do not meet
                nearest = self._nearest(np.clip(side, -1e300, 1e300))
                if (nearest > upper if side is lower else nearest < lower).any():
                    raise self._disjoint()
        return super()._bounded(lower, upper)

    def _key(self) -> Hashable:
        """Equal for equal sets, if `project` takes a matrix with a point in each row. Else None."""
        return None

    def _disjoint(self) -> ValueError:
        return ValueError(f"{type(self).__name__} has no point inside the bounds")


class UnionOfBoxes(Set):
    """Such a set has a projection in every diagonal metric, and is a box to Newton's method."""

    @abstractmethod
    def _piece(self, v: Vector, weights: Vector | float) -> Box:
        """A box inside the set that holds the nearest point to v, in the metric of the weights."""

    def project(self, v: Vector) -> Vector:
        lower, upper = self._piece(np.asarray(v), 1.0)
        return np.minimum(np.maximum(v, lower), upper)


def _checked(method: str, result: Vector, shape: tuple[int, ...]) -> Vector:
    x = np.array(result, dtype=np.float64)
    if x.shape != shape:
        raise ValueError(f"{method} returned shape {x.shape}, expected {shape}")
    return x


def is_unbounded(lower: Vector, upper: Vector) -> bool:
    return not (np.isfinite(lower).any() or np.isfinite(upper).any())


def is_cone(lower: Vector, upper: Vector) -> bool:
    return bool(np.all(((lower == 0) | np.isinf(lower)) & ((upper == 0) | np.isinf(upper))))
