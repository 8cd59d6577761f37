"""An oracle for NumPy callables, with finite differences for those that are missing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from alm._kernels.sparse import Csr
from alm._typing import Box, Vector
from alm.differences import difference_quotients
from alm.oracle import Functions, Oracle

Callback = Callable[..., Any]

# A Hessian by differences takes n gradients, or n² function values if those are missing too.
CHEAP_EVALUATIONS = 400


@dataclass
class Callables(Functions):
    n: int
    m: int
    parameters: int | None
    objective: Callback
    gradient: Callback | None = None
    constraints: Callback | None = None
    jacobian: Callback | None = None
    hessian: Callback | None = None
    hessian_product: Callback | None = None

    def oracle(self, problem_bounds: Box) -> "CallableOracle":
        return CallableOracle(self, problem_bounds)


class CallableOracle(Oracle):
    def __init__(self, functions: Callables, bounds: Box) -> None:
        super().__init__(functions.n, functions.m, functions.parameters or 0)
        self.functions, self.bounds = functions, bounds
        self.has_hessian_product = functions.hessian_product is not None
        lacks_jacobian = self.m > 0 and functions.jacobian is None
        self.is_differenced = functions.gradient is None or lacks_jacobian

    def hessian_cost(self) -> float:
        if self.functions.hessian is not None:
            return 0.0
        return self.n * (self.n / 4 if self.is_differenced else 2) / CHEAP_EVALUATIONS

    def objective_at(self, x: Vector) -> Vector:
        return as_dense("objective", self._call(self.functions.objective, x), (1,))

    def constraints_at(self, x: Vector) -> Vector:
        if self.functions.constraints is None:
            return np.zeros(0)
        return as_dense("constraints", self._call(self.functions.constraints, x), (self.m,))

    def gradient_at(self, x: Vector) -> Vector:
        if self.functions.gradient is None:
            return difference_quotients(self.objective_at, x, self.bounds)[0]  # type: ignore[no-any-return]
        return as_dense("gradient", self._call(self.functions.gradient, x), (self.n,))

    def jacobian_at(self, x: Vector) -> Any:
        if self.m == 0:
            return np.zeros((0, self.n))
        if self.functions.jacobian is None:
            return difference_quotients(self.constraints_at, x, self.bounds)
        return as_matrix("jacobian", self._call(self.functions.jacobian, x), (self.m, self.n))

    def lagrangian_gradient_at(self, x: Vector, y: Vector) -> Vector:
        gradient = self.gradient_at(x)
        return gradient + self.jacobian_at(x).T @ y if y.any() else gradient

    def hessian_at(self, x: Vector, y: Vector) -> Any:
        if self.functions.hessian is not None:
            return as_matrix("hessian", self._call(self.functions.hessian, x, y), (self.n, self.n))
        if self.functions.hessian_product is not None:
            return np.array([self.product_at(x, y, unit) for unit in np.eye(self.n)])
        matrix = difference_quotients(lambda u: self.lagrangian_gradient_at(u, y), x, self.bounds)
        return (matrix + matrix.T) / 2

    def product_at(self, x: Vector, y: Vector, v: Vector) -> Vector:
        assert self.functions.hessian_product is not None
        product = self._call(self.functions.hessian_product, x, y, v)
        return as_dense("hessian_product", product, (self.n,))

    def _call(self, function: Callback, *vectors: Vector) -> Any:
        """Users get copies, so that they may keep or change their arguments."""
        if self.functions.parameters is not None:
            vectors = (*vectors, self.p)
        return function(*[vector.copy() for vector in vectors])

    def _values(self) -> float:
        self.g[:] = self.constraints_at(self.x)
        return float(self.objective_at(self.x)[0])

    def _derivatives(self) -> None:
        self.gradient[:] = self.gradient_at(self.x)
        if self.m:
            self.jacobian = _stored(self.jacobian, self.jacobian_at(self.x), lower=False)

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        out[:] = self.lagrangian_gradient_at(self.x, y)

    def _hessian(self, y: Vector) -> None:
        self.hessian = _stored(self.hessian, self.hessian_at(self.x, y), lower=True)

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        out[:] = self.product_at(self.x, y, v)
        if weights.any():
            self.derivatives()
            self.add_penalty_product(weights, v, out)


def as_dense(name: str, value: Any, shape: tuple[int, ...]) -> Vector:
    array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
    if array.dtype.kind == "c":  # Python's power of a negative float: outside the domain
        array = np.where(array.imag == 0, array.real, np.nan)
    if value is None or array.dtype.kind not in "fiubO":
        raise ValueError(f"{name} must return numbers, but returned {value!r:.60}")
    fits = array.shape == shape or array.squeeze().shape == tuple(k for k in shape if k != 1)
    if not fits and (array.size or 0 not in shape):
        expected = "a scalar" if name == "objective" else f"shape {shape}"
        raise ValueError(f"{name} returned shape {array.shape}, expected {expected}")
    return array.astype(np.float64).reshape(shape)


def as_matrix(name: str, value: Any, shape: tuple[int, int]) -> Any:
    if not scipy.sparse.issparse(value):
        return as_dense(name, value, shape)
    if value.shape != shape:
        raise ValueError(f"{name} returned shape {value.shape}, expected {shape}")
    return scipy.sparse.csr_array(value, dtype=np.float64)


def _stored(target: Csr, matrix: Any, lower: bool) -> Csr:
    """Put the matrix into the target. A sparse matrix with new entries gets a wider pattern."""
    rows, columns = matrix.shape
    if not scipy.sparse.issparse(matrix):
        kept = np.tri(rows, dtype=bool) if lower else np.ones(matrix.shape, dtype=bool)
        values = matrix[kept]
        if target.nnz != values.size:
            target = Csr(columns, np.r_[0, kept.sum(axis=1).cumsum()], kept.nonzero()[1])
        target.data[:] = values
        return target
    matrix = scipy.sparse.csr_array(scipy.sparse.tril(matrix) if lower else matrix, copy=True)
    matrix.sum_duplicates()
    known, given = _positions(target, columns), _positions(matrix, columns)
    if not np.array_equal(known, given) and not np.isin(given, known, assume_unique=True).all():
        known = np.union1d(known, given)
        target = Csr(columns, known.searchsorted(np.arange(rows + 1) * columns), known % columns)
    target.data[:] = 0.0
    target.data[known.searchsorted(given)] = matrix.data
    return target


def _positions(matrix: Any, columns: int) -> Any:
    counts = np.diff(matrix.indptr)
    return np.repeat(np.arange(counts.size, dtype=np.int64) * columns, counts) + matrix.indices
