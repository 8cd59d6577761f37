"""Adapt a user's functions: their extra arguments, paired derivatives, and poles on a bound."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse

from alm._typing import Box, Vector

Function = Callable[..., Any]
Refusals = tuple[type[Exception], ...]
_INSIDE = 1e-2  # how far IPOPT moves its start from a bound


def with_arguments(function: Any, args: tuple[Any, ...], kwargs: Mapping[str, Any] | None) -> Any:
    """None for "2-point", `BFGS()` and whatever else cannot be called."""
    if not callable(function):
        return None
    return lambda *vectors: function(*vectors, *args, **(kwargs or {}))


class Pair:
    """A function that returns its value and its derivative at once."""

    def __init__(self, complaint: str, function: Function) -> None:
        self._complaint, self._function = complaint, function
        self._latest: tuple[bytes, Any] | None = None

    def value(self, x: Vector) -> Any:
        return self._both(x)[0]

    def derivative(self, x: Vector) -> Any:
        return self._both(x)[1]

    def _both(self, x: Vector) -> Any:
        key = x.tobytes()
        if self._latest is None or self._latest[0] != key:
            pair = self._function(x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ValueError(self._complaint)
            self._latest = key, pair
        return self._latest[1]


def with_open_bounds(
    parts: Mapping[str, Any], n: int, m: int, box: Box, refusals: Refusals = ()
) -> dict[str, Any]:
    """Keywords of `alm.Problem` whose functions give NaN where they raise one of `refusals`.

    They also give it where they raise on a bound and not just inside, as `math.log` does at 0.
    Scripts for interior methods rely on never being called there.
    """
    shapes = {"objective": (1,), "gradient": (n,), "constraints": (m,), "jacobian": (m, n)}
    shapes |= {"hessian": (n, n), "hessian_product": (n,)}
    return {
        name: _guarded(part, shapes[name], box, refusals) if name in shapes and part else part
        for name, part in parts.items()
    }


def _guarded(function: Function, shape: tuple[int, ...], box: Box, refusals: Refusals) -> Function:
    def guarded(x: Vector, *others: Vector) -> Any:
        point = x.copy()
        try:
            return function(x, *others)
        except refusals:
            return _undefined(shape)
        except (ValueError, ArithmeticError):
            if np.array_equal(inside := _inside(point, box), point):
                raise
        function(inside, *others)  # any other fault raises here too
        return _undefined(shape)

    return guarded


def _undefined(shape: tuple[int, ...]) -> Any:
    """For a matrix one entry is enough, and keeps a sparse one sparse."""
    if len(shape) < 2:
        return np.full(shape, math.nan)
    return scipy.sparse.csr_array(([math.nan], ([0], [0])), shape)


def probe(function: Function, start: Vector, box: Box) -> Any:
    """A value at or near the start, for its shape."""
    try:
        return function(start.copy())
    except (ValueError, ArithmeticError):
        if np.array_equal(inside := _inside(start, box), start):
            raise
    return function(inside)


def _inside(x: Vector, box: Box) -> Vector:
    lower, upper = box
    step = _INSIDE * np.minimum(np.maximum(1.0, np.abs(x)), upper - lower)
    moved: Vector = x + step * (x <= lower) - step * (x >= upper)
    return moved
