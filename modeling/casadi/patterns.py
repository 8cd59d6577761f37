"""Sparsity patterns from lists of entries."""

from typing import Any

import numpy as np

from alm._kernels.sparse import Csr, Scatter
from alm._typing import Vector


def pattern_of(rows: Any, columns: Any, shape: tuple[int, int]) -> tuple[Csr, Scatter]:
    """A zero matrix with these entries, and what adds a value for each of them into it."""
    matrix, places = _places(rows, columns, shape)
    return matrix, Scatter(places, matrix.nnz)


def beside_linear_part(linear: Csr, rows: Any, columns: Any) -> tuple[Csr, Vector, Scatter]:
    """A Jacobian with these entries too, its constant values, and what adds the others."""
    entries = np.concatenate((row_indices(linear), rows)), np.concatenate((linear.indices, columns))
    matrix, places = _places(*entries, (linear.rows, linear.columns))
    constant = np.zeros(matrix.nnz)
    constant[places[: linear.nnz]] = linear.data
    return matrix, constant, Scatter(places[linear.nnz :], matrix.nnz)


def row_indices(matrix: Csr) -> Any:
    starts = matrix.indptr
    return np.arange(matrix.rows).repeat(starts[1:] - starts[:-1])


def _places(rows: Any, columns: Any, shape: tuple[int, int]) -> tuple[Csr, Any]:
    keys = rows.astype(np.int64) * shape[1] + columns
    ordered = np.sort(keys)
    distinct = np.concatenate((ordered[:1], ordered[1:][ordered[1:] > ordered[:-1]]))
    starts = distinct.searchsorted(np.arange(shape[0] + 1, dtype=np.int64) * shape[1])
    return Csr(shape[1], starts, distinct % max(shape[1], 1)), distinct.searchsorted(keys)
