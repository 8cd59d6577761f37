"""The smooth part f of a composite problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from alm._typing import Vector
from alm._validation import as_vector, finite_vector, require_count
from alm.convex.matrices import Matrix, as_matrix, as_semidefinite, inverse

# (c, p) ↦ the minimiser of f(x; p) + cᵀx on Ex = e, and the multipliers of those equalities.
Minimizer = Callable[[Vector, Vector], tuple[Vector, Vector]]


class Smooth(ABC):
    """A convex f(x; p) on the solutions of Ex = e. The last entries of p are e."""

    n: int
    _p: Vector
    _equalities: Matrix

    @abstractmethod
    def _value(self, x: Vector, p: Vector) -> float: ...

    @abstractmethod
    def _gradient(self, x: Vector, p: Vector) -> Vector: ...

    @abstractmethod
    def _minimizer(self) -> Minimizer:
        """Set up for one solver. Raises ValueError unless f is strongly convex."""


class Quadratic(Smooth):
    """½ xᵀQx + qᵀx + constant, on the solutions of Ex = e.

    The parameters p of a problem with this f are q followed by e. A `Solver` can thus change both
    and keep its factorisation.

    Parameters
    ----------
    hessian
        Q, positive semidefinite, dense or SciPy sparse.
    linear
        q.
    equalities
        The pair (E, e), such as the dynamics of a control problem.
    """

    def __init__(
        self,
        hessian: Any,
        linear: ArrayLike = 0.0,
        constant: float = 0.0,
        *,
        equalities: tuple[Any, ArrayLike] | None = None,
    ) -> None:
        self._hessian = as_semidefinite("hessian", hessian)
        self.n = n = self._hessian.shape[0]
        if equalities is None:
            equalities = np.zeros((0, n)), 0.0
        if not isinstance(equalities, tuple | list) or len(equalities) != 2:
            raise TypeError("equalities must be a pair (E, e)")
        self._equalities = scipy.sparse.csr_array(as_matrix("E", equalities[0], n))
        rhs = finite_vector("e", equalities[1], self._equalities.shape[0])
        self._p = np.concatenate((finite_vector("linear", linear, n), rhs))
        self._constant = float(finite_vector("constant", constant, 1)[0])

    def _value(self, x: Vector, p: Vector) -> float:
        return float(x @ (self._hessian @ x / 2 + p[: self.n])) + self._constant

    def _gradient(self, x: Vector, p: Vector) -> Vector:
        return np.asarray(self._hessian @ x + p[: self.n])

    def _minimizer(self) -> Minimizer:
        n, matrix, rows = self.n, self._hessian, self._equalities
        if rows.shape[0]:
            matrix = scipy.sparse.block_array([[matrix, rows.T], [rows, None]], format="csc")
        try:
            solve = inverse(matrix)
        except np.linalg.LinAlgError:
            cause = " on the solutions of Ex = e, or the rows of E depend on each other"
            raise ValueError(
                "alternating minimisation needs a strongly convex f, but the hessian is singular"
                + (cause if rows.shape[0] else "")
            ) from None

        def minimizer(c: Vector, p: Vector) -> tuple[Vector, Vector]:
            solution = solve(np.concatenate((-p[:n] - c, p[n:])))
            return solution[:n], solution[n:]

        return minimizer


class StronglyConvex(Smooth):
    """Any smooth, strongly convex function of n variables.

    `value(x)` and `gradient(x)` evaluate it, and `minimizer(c)` returns argmin f(x) + cᵀx.
    """

    def __init__(
        self,
        n: int,
        value: Callable[[Vector], float],
        gradient: Callable[[Vector], ArrayLike],
        minimizer: Callable[[Vector], ArrayLike],
    ) -> None:
        require_count("n", n, least=1)
        self._functions = value, gradient, minimizer
        for name, function in zip(("value", "gradient", "minimizer"), self._functions, strict=True):
            if not callable(function):
                raise TypeError(f"{name} must be callable, not {type(function).__name__}")
        self.n, self._p, self._equalities = n, np.zeros(0), scipy.sparse.csr_array((0, n))

    def _value(self, x: Vector, p: Vector) -> float:
        return float(as_vector("the result of value", self._functions[0](x.copy()), 1)[0])

    def _gradient(self, x: Vector, p: Vector) -> Vector:
        return as_vector("the result of gradient", self._functions[1](x.copy()), self.n)

    def _minimizer(self) -> Minimizer:
        function, none = self._functions[2], np.zeros(0)
        return lambda c, p: (as_vector("the result of minimizer", function(c.copy()), self.n), none)
