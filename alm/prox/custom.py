"""Terms from a user's own functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alm._typing import Vector
from alm._validation import as_vector
from alm.prox.base import Regularizer


class Custom(Regularizer):
    """``value(x)`` returns h(x), and ``prox(v, gamma)`` a minimiser of h(x) + ‖x − v‖² / 2γ.

    A term that is both `convex` and `separable` can be combined with bounds.
    """

    def __init__(
        self,
        value: Callable[[Vector], float],
        prox: Callable[..., Any],
        *,
        convex: bool = False,
        separable: bool = False,
    ) -> None:
        for name, function in (("value", value), ("prox", prox)):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        self._value, self._prox = value, prox
        self.convex, self.separable = bool(convex), bool(separable)

    def value(self, x: Vector) -> float:
        return float(as_vector("the result of value", self._value(np.array(x)), 1)[0])

    def prox(self, v: Vector, gamma: float) -> Vector:
        return _result(self._prox(np.array(v), gamma), len(v))


class Inexact(Custom):
    """A term whose prox is found by iterating. It works with PANOC, and without bounds.

    ``prox(v, gamma, start, tolerance)`` descends on h(x) + ‖x − v‖² / 2γ from `start`, and returns
    ``(x, error)``. The error is the largest entry of some subgradient of that function at x. It
    should be at most `tolerance`, and it is added to the stationarity of the result.
    """

    def __init__(
        self, value: Callable[[Vector], float], prox: Callable[..., Any], *, convex: bool = False
    ) -> None:
        super().__init__(value, prox, convex=convex)

    def prox(self, v: Vector, gamma: float) -> Vector:
        return self._approximate(v, gamma, v, 1e-12)[0]

    def _approximate(
        self, v: Vector, gamma: float, start: Vector, tolerance: float
    ) -> tuple[Vector, float]:
        answer = self._prox(np.array(v), gamma, np.array(start), tolerance)
        if not (isinstance(answer, tuple) and len(answer) == 2 and np.ndim(answer[1]) == 0):
            raise ValueError("the prox of Inexact must return a pair (x, error)")
        if answer[1] < 0:
            raise ValueError(f"the prox of Inexact returned the negative error {answer[1]}")
        return _result(answer[0], len(v)), float(answer[1])


def _result(value: Any, size: int) -> Vector:
    x = as_vector("the result of prox", value)
    if x.size != size:
        raise ValueError(f"the result of prox has length {x.size}, expected {size}")
    return x
