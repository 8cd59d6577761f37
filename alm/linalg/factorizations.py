"""Factorisations of a symmetric saddle-point matrix, and the choice between them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import qdldl
import scipy.sparse
from scipy.sparse.linalg import splu

from alm._kernels.dense import BunchKaufman
from alm._kernels.sparse import Csr, factor_cost
from alm._kernels.vectors import assign
from alm._typing import Indices, Vector
from alm.linalg import mumps, qdldl_calls

ALWAYS_DENSE = 36  # up to this order LAPACK finishes within the call overhead of qdldl
NEVER_DENSE = 6000
BLAS_SPEEDUP = 8.0  # multiplications of a blocked code for each one of qdldl
ANALYSE_FIRST = 1500  # from this order on, one sparse factorisation could take seconds
HEAVY_FILL = 5000.0  # multiplications for each row, from which MUMPS pays for its overhead
LONG_ROW = 100
PIVOT_THRESHOLD = 1e-6  # low, as refinement makes up for growth and exchanges cost fill


class Factorization(ABC):
    """Factors of a matrix whose values change in place. Its lower triangle is stored."""

    cost = 0.0  # multiplications of a factorisation, at the speed of a scalar code
    accuracy = 1e-11  # the backward error at which refinement stops
    pivots = True  # False if small diagonal entries must be shifted, and solutions refined

    @abstractmethod
    def factor(self, positive: int | None) -> bool:
        """Factor the matrix. False unless it is regular, with so many positive eigenvalues."""

    @abstractmethod
    def solve(self, rhs: Vector, out: Vector) -> None: ...

    def with_pivoting(self) -> "Factorization":
        """A slower, stabler factorisation of the same matrix. Its inertia is not asked for."""
        return self


class Dense(Factorization):
    def __init__(self, matrix: Csr) -> None:
        self.matrix, self.factors = matrix, BunchKaufman(matrix.rows)
        self.cost = matrix.rows**3 / 6 / BLAS_SPEEDUP

    def factor(self, positive: int | None) -> bool:
        found = self.factors.factor(self.matrix)
        return found >= 0 and positive in (found, None)

    def solve(self, rhs: Vector, out: Vector) -> None:
        assign(out, rhs)
        self.factors.solve(out)


class Supernodal(Factorization):
    """MUMPS. Under heavy fill it must not pivot: delayed pivots multiply the work."""

    def __init__(self, matrix: Csr, cost: float, pivots: bool) -> None:
        self.factors = mumps.Mumps(matrix, PIVOT_THRESHOLD if pivots else 0.0)
        self.cost, self.pivots = cost / BLAS_SPEEDUP, pivots

    def factor(self, positive: int | None) -> bool:
        found = self.factors.factor()
        return found >= 0 and positive in (found, None)

    def solve(self, rhs: Vector, out: Vector) -> None:
        assign(out, rhs)
        self.factors.solve(out)


class Qdldl(Factorization):
    """Sparse LDLᵀ in a fixed order. The signs of D give the inertia."""

    pivots = False

    def __init__(self, matrix: Csr) -> None:
        self.matrix, self.upper = matrix, _upper_triangle(matrix)
        identity = self.upper.copy()
        identity.data[:] = 0.0
        identity.data[identity.indptr[1:] - 1] = 1.0
        self.solver = qdldl.Solver(identity, upper=True)
        factor, _, self.order = self.solver.factors()
        self.cost = float(np.sum(np.diff(factor.indptr) ** 2.0)) / 2
        self.direct = qdldl_calls.library() and qdldl_calls.Factors(self.upper, self.order)
        if self.direct:
            del self.solver

    def factor(self, positive: int | None) -> bool:
        if self.direct:
            found = self.direct.factor()
            return bool(found >= 0 and positive in (found, None))
        self.solver.update(self.upper, upper=True)  # it does not report a zero pivot
        pivots = self.solver.factors()[1]
        found = int(np.count_nonzero(pivots > 0))
        regular = bool(found + np.count_nonzero(pivots < 0) == pivots.size)
        return regular and positive in (found, None)

    def solve(self, rhs: Vector, out: Vector) -> None:
        if self.direct:
            self.direct.solve(rhs, out)
        else:
            assign(out, self.solver.solve(rhs))

    def with_pivoting(self) -> Factorization:
        """Row exchanges would spread a long row through SuperLU's factors; MUMPS delays it."""
        if self.matrix.rows <= 4 * ALWAYS_DENSE:
            return Dense(self.matrix)
        entries = np.diff(self.upper.indptr) + np.bincount(self.upper.indices)
        narrow = entries.max() <= LONG_ROW and self.cost <= LONG_ROW * self.matrix.rows
        if narrow or not mumps.is_available():
            return SparseLU(self.matrix, self.order)
        return Supernodal(self.matrix, self.cost, pivots=True)


class SparseLU(Factorization):
    """SuperLU in a given symmetric order, which is quickest on narrow matrices. No inertia."""

    def __init__(self, matrix: Csr, order: Indices) -> None:
        self.values, self.order = matrix.data, order
        numbered = _upper_triangle(matrix).copy()
        numbered.data = np.arange(1.0, matrix.nnz + 1)
        full = scipy.sparse.csc_matrix(numbered + scipy.sparse.triu(numbered, 1).T)
        self.full = full[order][:, order]
        self.full.sort_indices()
        self.source = self.full.data.astype(np.intp) - 1

    def factor(self, positive: int | None) -> bool:
        self.full.data = self.values[self.source]
        settings = {"relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}
        try:
            self.factors = splu(self.full, "NATURAL", PIVOT_THRESHOLD, **settings)
        except RuntimeError:  # exactly singular
            return False
        return True

    def solve(self, rhs: Vector, out: Vector) -> None:
        out[self.order] = self.factors.solve(rhs[self.order])


def choose_factorization(matrix: Csr) -> Factorization:
    """Pick by the number of multiplications that the symbolic analysis predicts."""
    order = matrix.rows
    dense_cost = order**3 / 6 / BLAS_SPEEDUP if order <= NEVER_DENSE else np.inf
    if order <= ALWAYS_DENSE or (matrix.nnz > order**2 / 4 and order <= NEVER_DENSE):
        return Dense(matrix)
    if order >= ANALYSE_FIRST and mumps.is_available():
        cost = _predicted_cost(matrix)
        if cost > HEAVY_FILL * order:
            return Supernodal(matrix, cost, pivots=False)
    sparse = Qdldl(matrix)
    return Dense(matrix) if dense_cost < sparse.cost else sparse


def _predicted_cost(matrix: Csr) -> float:
    """The cost in the given order if that is light, and else in minimum degree order."""
    light = HEAVY_FILL * matrix.rows
    if (cost := factor_cost(matrix, light)) <= light:
        return cost
    upper = _upper_triangle(matrix).copy()
    upper.data[:] = 1.0
    full = scipy.sparse.csc_matrix(upper + upper.T)
    full.sort_indices()
    import casadi

    order = np.array(
        casadi.Sparsity(*full.shape, full.indptr.tolist(), full.indices.tolist()).amd()
    )
    lower = scipy.sparse.tril(full[order][:, order], format="csr")
    return factor_cost(Csr(matrix.rows, lower.indptr, lower.indices), 1e13)


def _upper_triangle(matrix: Csr) -> Any:
    """The same storage, read by columns."""
    parts = (matrix.data, matrix.indices, matrix.indptr)
    upper = scipy.sparse.csc_matrix(parts, shape=(matrix.rows, matrix.rows))
    upper.data = matrix.data
    return upper
