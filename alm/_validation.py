"""Turn what users pass into clean values, or raise an error that names the item."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from alm._typing import Box, Vector

# Modelling languages write a missing bound as a number of this size.
INFINITE_BOUND = 1e19


def as_vector(name: str, value: Any, size: int | None = None) -> Vector:
    """A new float vector. A scalar is repeated, and a single row or column is flattened."""
    try:
        array = np.array(value)
        if array.dtype.kind in "cSU" or value is None:
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold real numbers, not {_brief(value)}") from None
    if array.ndim > 1 and array.size not in (0, max(array.shape)):
        raise ValueError(f"{name} must be a vector, but has shape {array.shape}")
    if size is None or array.size == size:
        return array.ravel()
    if array.ndim == 0:
        return np.full(size, array)
    raise ValueError(f"{name} has length {array.size}, expected {size}")


def finite_vector(
    name: str, value: Any, size: int | None = None, names: Sequence[str] | None = None
) -> Vector:
    vector = as_vector(name, value, size)
    if not np.isfinite(vector).all():
        i = int(np.argmin(np.isfinite(vector)))
        raise ValueError(f"{_item(name, i, names)} is {vector[i]}; it must be finite")
    return vector


def parameter_vector(value: Any, size: int) -> Vector:
    """A parameter may be infinite, as a limit that is switched off."""
    vector = as_vector("p", value, size)
    if np.isnan(vector).any():
        raise ValueError(f"p[{np.argmax(np.isnan(vector))}] is nan; it must be a number")
    return vector


def as_box(name: str, pair: Any, size: int, names: Sequence[str] | None = None) -> Box:
    """Lower and upper bounds from a pair. None stands for no bound."""
    try:
        lower, upper = (None, None) if pair is None else pair
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (lower, upper), not {_brief(pair)}") from None
    lower = as_vector(f"the lower side of {name}", _fill_missing(lower, -np.inf), size)
    upper = as_vector(f"the upper side of {name}", _fill_missing(upper, np.inf), size)
    valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    if not valid.all():
        i = int(np.argmin(valid))
        cause = "admit no value" if lower[i] == lower[i] and upper[i] == upper[i] else "contain NaN"
        if size == 2 and isinstance(pair, list) and isinstance(pair[0], tuple):
            cause += ". The layout is (all lower, all upper), not a pair for each entry"
        raise ValueError(
            f"{_item(name, i, names)}: lower bound {lower[i]} and upper bound {upper[i]} {cause}"
        )
    lower[(lower <= -INFINITE_BOUND) & (upper > -INFINITE_BOUND)] = -np.inf
    upper[(upper >= INFINITE_BOUND) & (lower < INFINITE_BOUND)] = np.inf
    return lower, upper


def require_number(
    name: str, value: Any, low: float = 0.0, high: float = math.inf, closed: bool = False
) -> None:
    """Require low < value < high, or low ≤ value ≤ high if the interval is closed."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {_brief(value)}")
    if not (low <= float(value) <= high if closed else low < float(value) < high):
        interval = f"[{low:g}, {high:g}]" if closed else f"({low:g}, {high:g})"
        raise ValueError(f"{name} must lie in {interval}, not be {value}")


def require_count(name: str, value: Any, least: int = 0) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {_brief(value)}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")


def require_flag(name: str, value: Any) -> None:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, not {_brief(value)}")


def unknown_name(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a misspelt name, with the nearest valid one."""
    known = sorted(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.0)[0]
    choices = f" Choose from: {', '.join(known)}." if len(known) <= 20 else ""
    return ValueError(f"unknown {kind} {name!r}; did you mean {nearest!r}?{choices}")


def _fill_missing(side: Any, missing: float) -> Any:
    if isinstance(side, list | tuple):
        return [missing if entry is None else entry for entry in side]
    return missing if side is None else side


def _item(name: str, index: int, names: Sequence[str] | None) -> str:
    return f"{name}[{index}]" + (f" ({names[index]})" if names else "")


def _brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 60 else f"a {type(value).__name__}"
