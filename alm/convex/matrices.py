"""Checks and factors of constant matrices, which may be dense or SciPy sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from alm._kernels.sparse import Csr
from alm._kernels.vectors import norm_inf
from alm._typing import Vector
from alm._validation import finite_vector
from alm.linalg.factorizations import Multifrontal

Matrix = Any

ROUND_OFF = 1e-10  # of the largest entry for asymmetry, and of the diagonal for negative curvature
NOISE = 1e-13  # of the largest entry, in a row that should be zero
SINGULAR = 1e-4  # the relative residual of a solution beyond which the matrix counts as singular
ALWAYS_DENSE = 200  # up to this order LAPACK finds an eigenvalue sooner than ARPACK


def as_matrix(name: str, value: Any, columns: int | None = None) -> Matrix:
    """A finite copy, which is sparse if the value is."""
    if np.ndim(value) != 2:
        raise ValueError(f"{name} must be a matrix, but has shape {np.shape(value)}")
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(value, copy=True)
        matrix.data = finite_vector(f"{name}.data", matrix.data)
    else:
        matrix = finite_vector(f"{name}.flat", np.ravel(value)).reshape(np.shape(value))
    if columns is not None and matrix.shape[1] != columns:
        raise ValueError(f"{name} has {matrix.shape[1]} columns, expected {columns}")
    return matrix


def as_semidefinite(name: str, value: Any) -> Matrix:
    matrix = as_matrix(name, value)
    n = matrix.shape[0]
    if matrix.shape != (n, n) or n == 0:
        raise ValueError(f"{name} must be square and not empty, but has shape {matrix.shape}")
    size = abs(matrix).max() or 1.0
    if abs(matrix - matrix.T).max() > ROUND_OFF * size:
        raise ValueError(f"{name} must be symmetric: give both of its triangles")
    shift = ROUND_OFF * np.abs(matrix.diagonal()) / size + NOISE
    shifted = scipy.sparse.tril(matrix / size) + scipy.sparse.diags_array(shift)
    lower = scipy.sparse.csr_array(shifted).sorted_indices()
    if not Multifrontal(Csr(n, lower.indptr, lower.indices, lower.data)).factor(n):
        raise ValueError(f"{name} has a negative eigenvalue, so the problem is not convex")
    return (matrix + matrix.T) / 2


def largest_eigenvalue(matrix: Matrix) -> float:
    from scipy.sparse.linalg import eigsh

    n = matrix.shape[0]
    if n <= ALWAYS_DENSE:
        return float(np.linalg.eigvalsh(matrix @ np.eye(n))[-1])
    if not abs(matrix).max():
        return 0.0
    start = np.random.default_rng(0).standard_normal(n)
    return float(eigsh(matrix, 1, which="LA", v0=start, tol=1e-6, return_eigenvectors=False)[0])


def inverse(matrix: Matrix) -> Callable[[Vector], Vector]:
    """Factor a symmetric matrix, definite if it is dense. Raises LinAlgError if it is singular."""
    from scipy.sparse.linalg import splu

    solve: Callable[[Vector], Vector]
    if scipy.sparse.issparse(matrix):
        try:
            solve = splu(scipy.sparse.csc_array(matrix)).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError(error) from None
    else:
        factors = scipy.linalg.cho_factor(matrix)

        def solve(rhs: Vector) -> Vector:
            return np.asarray(scipy.linalg.cho_solve(factors, rhs, check_finite=False))

    # Round-off hides most zero pivots, but a random right-hand side is then out of range.
    sizes = np.sqrt(abs(matrix) @ np.ones(matrix.shape[0]))
    rhs = sizes * np.random.default_rng(0).standard_normal(sizes.size)
    if not norm_inf((matrix @ solve(rhs) - rhs) / sizes) <= SINGULAR:
        raise np.linalg.LinAlgError("the matrix is singular")
    return solve
