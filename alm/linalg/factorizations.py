"""Factorisations of a symmetric saddle-point matrix, and the choice between them."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import qdldl
import scipy.sparse

from alm._kernels.dense import BunchKaufman
from alm._kernels.sparse import Csr, factor_cost
from alm._kernels.vectors import assign
from alm._typing import Indices, Vector

ALWAYS_DENSE = 50  # up to this order LAPACK finishes within the call overhead of qdldl
NEVER_DENSE = 6000
DENSE_SPEEDUP = 8.0  # multiplications in LAPACK for each one in qdldl
ANALYSE_FIRST = 1500  # from this order on, one sparse factorisation could take seconds
LONG_ROW = 100
HEAVY_FILL = 3e8  # multiplications from which a supernodal library pays for its overhead


class Factorization(ABC):
    """Factors of a matrix whose values change in place. Its lower triangle is stored."""

    cost = 0.0  # multiplications of a factorisation, at the speed of a scalar code
    knows_inertia = True
    pivots = True  # False if small diagonal entries must be shifted, and solutions refined

    @abstractmethod
    def factor(self, positive: int) -> bool:
        """Factor the matrix. False unless it is regular with so many positive eigenvalues."""

    @abstractmethod
    def solve(self, rhs: Vector, out: Vector) -> None: ...

    def with_pivoting(self) -> "Factorization":
        """A slower, stabler factorisation of the same matrix."""
        return self


class Dense(Factorization):
    def __init__(self, matrix: Csr, counts_inertia: bool = True) -> None:
        self.matrix, self.factors = matrix, BunchKaufman(matrix.rows)
        self.knows_inertia = counts_inertia
        self.cost = matrix.rows**3 / 6 / DENSE_SPEEDUP

    def factor(self, positive: int) -> bool:
        found = self.factors.factor(self.matrix)
        return found == positive if self.knows_inertia else found >= 0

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

    def factor(self, positive: int) -> bool:
        self.solver.update(self.upper, upper=True)  # it does not report a zero pivot
        pivots = self.solver.factors()[1]
        negative = pivots.size - positive
        return bool(
            np.count_nonzero(pivots > 0) == positive and np.count_nonzero(pivots < 0) == negative
        )

    def solve(self, rhs: Vector, out: Vector) -> None:
        assign(out, self.solver.solve(rhs))

    def with_pivoting(self) -> Factorization:
        """Row exchanges spread a long row through SuperLU's factors; MUMPS delays it instead."""
        if self.matrix.rows <= 4 * ALWAYS_DENSE:
            return Dense(self.matrix, counts_inertia=False)
        entries = np.diff(self.upper.indptr) + np.bincount(self.upper.indices)
        if entries.max() > LONG_ROW or self.cost > 1000 * self.matrix.rows:
            return Supernodal(self.matrix, self.cost)
        return SparseLU(self.matrix, self.order)


class SparseLU(Factorization):
    """SuperLU, for matrices on which a factorisation without pivoting is too inexact."""

    knows_inertia = False

    def __init__(self, matrix: Csr, order: Indices | None = None) -> None:
        self.values, self.order = matrix.data, order
        numbered = _upper_triangle(matrix).copy()
        numbered.data = np.arange(1.0, matrix.nnz + 1)
        self.full = scipy.sparse.csc_matrix(numbered + scipy.sparse.triu(numbered, 1).T)
        if order is not None:
            self.full = self.full[order][:, order]
        self.full.sort_indices()
        self.source = self.full.data.astype(np.intp) - 1

    def factor(self, positive: int) -> bool:
        from scipy.sparse.linalg import splu

        self.full.data = self.values[self.source]
        try:
            self.factors = splu(
                self.full, "NATURAL", 1e-6, relax=1, panel_size=1, options={"SymmetricMode": True}
            )
        except RuntimeError:  # exactly singular
            return False
        return True

    def solve(self, rhs: Vector, out: Vector) -> None:
        out[self.order] = self.factors.solve(rhs[self.order])


class Supernodal(SparseLU):
    """MUMPS from the CasADi wheel, for heavy fill."""

    SPEEDUP = 20.0

    def __init__(self, matrix: Csr, cost: float) -> None:
        import casadi

        super().__init__(matrix)
        self.cost, self.casadi = cost / self.SPEEDUP, casadi
        self.pattern = _casadi_pattern(self.full)
        self.solver = casadi.Linsol("saddle", "mumps", self.pattern, {"symmetric": True})

    def factor(self, positive: int) -> bool:
        values = self.values[self.source]
        if not np.isfinite(values).all():
            return False
        self.factors = self.casadi.DM(self.pattern, values.tolist())
        try:
            self.solver.nfact(self.factors)
        except RuntimeError:
            return False
        return True

    def solve(self, rhs: Vector, out: Vector) -> None:
        out[:] = self.solver.solve(self.factors, self.casadi.DM(rhs.tolist())).nonzeros()


def choose_factorization(matrix: Csr) -> Factorization:
    """Pick by the number of multiplications that the symbolic analysis predicts."""
    order = matrix.rows
    dense_cost = order**3 / 6 / DENSE_SPEEDUP if order <= NEVER_DENSE else np.inf
    if order <= ALWAYS_DENSE or (matrix.nnz > order**2 / 4 and order <= NEVER_DENSE):
        return Dense(matrix)
    if order >= ANALYSE_FIRST and (cost := _predicted_cost(matrix)) > HEAVY_FILL:
        return Dense(matrix) if dense_cost < cost else Supernodal(matrix, cost)
    sparse = Qdldl(matrix)
    return Dense(matrix) if dense_cost < sparse.cost else sparse


def _predicted_cost(matrix: Csr) -> float:
    """The cost in the given order if that is light, and else in minimum degree order."""
    light = min(HEAVY_FILL, 1000.0 * matrix.rows)
    if (cost := factor_cost(matrix, light)) <= light:
        return cost
    upper = _upper_triangle(matrix).copy()
    upper.data[:] = 1.0
    full = scipy.sparse.csc_matrix(upper + upper.T)
    order = np.array(_casadi_pattern(full).amd())
    lower = scipy.sparse.tril(full[order][:, order], format="csr")
    return factor_cost(Csr(matrix.rows, lower.indptr, lower.indices), 1e13)


def _upper_triangle(matrix: Csr) -> Any:
    """The same storage, read by columns."""
    parts = (matrix.data, matrix.indices, matrix.indptr)
    upper = scipy.sparse.csc_matrix(parts, shape=(matrix.rows, matrix.rows))
    upper.data = matrix.data
    return upper


def _casadi_pattern(matrix: Any) -> Any:
    import casadi

    matrix.sort_indices()
    return casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist())
