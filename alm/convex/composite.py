"""f(x) + g(Ax) as a problem that every solver can take and the certificate can check."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from alm._typing import Box, Vector
from alm._validation import finite_vector
from alm.callables import CallableOracle, Callables
from alm.convex.matrices import Matrix, as_matrix
from alm.convex.smooth import Quadratic, Smooth
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.prox.calculus import Blocks
from alm.prox.custom import Inexact
from alm.scaling import SMALLEST_ROW
from alm.subproblem import Subproblem


class Composite(Problem):
    """Minimise f(x) + g(Ax), or f(x) + g(x) if there is no A.

    With A, the problem is f(x) + g(z) subject to Ax − z = 0. Its variables, and so `result.x`, are
    x followed by z. Its rows are Ax − z, followed by Ex − e for the equalities of f.

    Parameters
    ----------
    f
        A `Quadratic` or a `StronglyConvex`.
    g
        A convex term or set from `alm.prox`.
    matrix
        A, dense or SciPy sparse.
    x0
        The start, without z.
    """

    def __init__(self, f: Smooth, g: Regularizer, matrix: Any = None, *, x0: ArrayLike = 0) -> None:
        if not isinstance(f, Smooth):
            raise TypeError(f"f must be a Quadratic or a StronglyConvex, not {type(f).__name__}")
        if not isinstance(g, Regularizer):
            raise TypeError(f"g must come from alm.prox, not be {g!r:.60}")
        if not g.convex:
            raise ValueError(f"g must be convex, and {type(g).__name__} is not: use alm.Problem")
        self._f, self._g = f, g
        self._matrix: Matrix = None
        start, term, self._rows = finite_vector("x0", x0, f.n), g, f._equalities
        if matrix is not None:
            self._matrix = a = as_matrix("matrix", matrix, f.n)
            if not (m := a.shape[0]):
                raise ValueError("matrix has no rows")
            if isinstance(g, Inexact):
                raise ValueError("an Inexact g cannot be combined with a matrix")
            start, term = np.concatenate((start, a @ start)), Blocks([(range(f.n, f.n + m), g)])
            blocks = [[a, -scipy.sparse.eye_array(m)], [f._equalities, None]]
            self._rows = scipy.sparse.block_array(blocks, format="csr")
        is_quadratic = isinstance(f, Quadratic)
        super().__init__(
            self._objective,
            start,
            gradient=self._gradient,
            constraints=self._constraints,
            jacobian=self._jacobian,
            constraint_bounds=(0.0, 0.0),
            regularizer=term,
            hessian=self._hessian if is_quadratic else None,
            hessian_product=self._hessian_product if is_quadratic else None,
            p=f._p,
        )
        self._functions = _LinearRows(**vars(self._functions))
        if matrix is not None:
            self._scale_short_rows()

    def _scale_short_rows(self) -> None:
        """Measure zᵢ in the units of a short row of A. Else it would make that row look long."""
        largest = abs(scipy.sparse.csr_array(self._matrix)).max(axis=1).toarray().ravel()
        if (short := np.flatnonzero((largest > 0) & (largest < SMALLEST_ROW))).size:
            factors = np.full(self.n, np.nan)
            factors[self._f.n + short] = 1 / largest[short]
            self._scaling_factors = np.nan, np.full(self.m, np.nan), factors

    def _objective(self, x: Vector, p: Vector) -> float:
        return self._f._value(x[: self._f.n], p)

    def _gradient(self, x: Vector, p: Vector) -> Vector:
        gradient = np.zeros(x.size)
        gradient[: self._f.n] = self._f._gradient(x[: self._f.n], p)
        return gradient

    def _constraints(self, x: Vector, p: Vector) -> Vector:
        rows: Vector = self._rows @ x
        if count := self._f._equalities.shape[0]:
            rows[-count:] -= p[-count:]
        return rows

    def _jacobian(self, x: Vector, p: Vector) -> Matrix:
        return self._rows

    def _hessian(self, x: Vector, y: Vector, p: Vector) -> Matrix:
        assert isinstance(self._f, Quadratic)
        hessian = scipy.sparse.csr_array(self._f._hessian, copy=True)
        hessian.resize((self.n, self.n))
        return hessian

    def _hessian_product(self, x: Vector, y: Vector, v: Vector, p: Vector) -> Vector:
        return self._gradient(v, np.zeros(p.size))


class _LinearRows(Callables):
    def oracle(self, problem_bounds: Box) -> CallableOracle:
        return _LinearRowsOracle(self, problem_bounds)


class _LinearRowsOracle(CallableOracle):
    """Stores the Jacobian only once, which halves the cost of a certificate."""

    def _derivatives(self) -> None:
        if self.jacobian.nnz:
            self.gradient[:] = self.gradient_at(self.x)
        else:
            super()._derivatives()


def require_composite(method: str, subproblem: Subproblem) -> Composite:
    problem = subproblem.model.problem
    if not isinstance(problem, Composite):
        raise ValueError(
            f"{method} needs the parts of an alm.convex.Composite, not a plain Problem"
        )
    return problem
