"""Checks of the arguments that several terms share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from alm._typing import Box, Vector
from alm._validation import as_box, finite_vector

Positions = NDArray[np.intp]
IndexLike = ArrayLike | slice | range


def weights(name: str, value: ArrayLike) -> Vector:
    vector = finite_vector(name, value)
    if (vector < 0).any():
        raise ValueError(f"{name} must not be negative")
    return vector


def weight(name: str, value: float) -> float:
    return float(weights(name, finite_vector(name, value, 1))[0])


def positions(name: str, value: IndexLike) -> Positions:
    """Indices from integers, a range, or a slice with an end."""
    if isinstance(value, slice):
        if value.stop is None or value.stop < 0:
            raise ValueError(f"{name} is a slice that needs a nonnegative end")
        value = range(value.start or 0, value.stop, value.step or 1)
    array = np.atleast_1d(np.array(value))
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if array.dtype.kind not in "iu" or array.ndim != 1:
        raise ValueError(f"{name} must be a list of integers, not {value!r:.60}")
    if array.min() < 0:
        raise ValueError(f"{name} holds the negative index {array.min()}")
    return array.astype(np.intp)


def disjoint(name: str, blocks: list[Positions]) -> Positions:
    """All indices of the blocks, of which none may occur twice."""
    joined = np.concatenate([np.zeros(0, np.intp), *blocks])
    values, counts = np.unique(joined, return_counts=True)
    if values.size < joined.size:
        raise ValueError(f"index {values[counts.argmax()]} occurs twice in {name}")
    return joined


def require_below(name: str, indices: Positions, size: int) -> None:
    if indices.size and indices.max() >= size:
        raise ValueError(f"{name} holds the index {indices.max()}, but there are only {size}")


def indexed(name: str, pairs: Iterable[Any]) -> list[tuple[Positions, Any]]:
    """Pairs (indices, item) whose indices are disjoint."""
    try:
        unpacked = [(indices, item) for indices, item in pairs]
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be a list of pairs (indices, term)") from None
    blocks = [(positions(f"block {k} of {name}", i), item) for k, (i, item) in enumerate(unpacked)]
    if blocks:  # every problem comes here for its row sets, and few have any
        disjoint(name, [indices for indices, _ in blocks])
    return blocks


def interval(name: str, lower: ArrayLike | None, upper: ArrayLike | None) -> Box:
    """Two sides of one length, which is 1 if both are numbers."""
    size = max(np.size(lower), np.size(upper))  # type: ignore[arg-type]
    return as_box(name, (lower, upper), size)


def matrix(name: str, value: Any) -> Vector:
    """A finite dense matrix. A vector is one row."""
    array = np.atleast_2d(value.toarray() if scipy.sparse.issparse(value) else value)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a matrix, but has shape {array.shape}")
    return finite_vector(name, array.ravel()).reshape(array.shape)
