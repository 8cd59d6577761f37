"""A solution with the data of its solve, and how its optimality conditions change."""

import math
from typing import NamedTuple

import numpy as np

from alm._kernels.sparse import Csr
from alm._typing import Box, Mask, Vector
from alm.callables import CallableOracle
from alm.model import Model
from alm.result import Result
from alm.sensitivity.slopes import slope

MISMATCH = 1e-4  # relative: from here on a result belongs to other data
INEXACT_HESSIAN = 1e-7


class SolveData(NamedTuple):
    p: Vector
    bounds: Box
    row_bounds: Box


class SolutionPoint:
    """Its "conditions" are the Lagrangian's gradient, the rows and the objective, in one vector.

    `lower`, `upper`, `values` and `multipliers` list the variables and then the rows.
    """

    def __init__(self, model: Model, result: Result, data: SolveData) -> None:
        self.model, self.oracle, self.n, self.data = model, model.oracle, model.n, data
        self.x, self.y, self.error = result.x, result.y, result.kkt.error
        self.lower, self.upper = (np.concatenate(pair) for pair in zip(*data[1:], strict=True))
        self.values = np.concatenate((result.x, result.g))
        self.multipliers = np.concatenate((result.z, result.y))
        self.oracle.prepare("derivatives", "hessian")
        model.begin(*data)
        self.oracle.move_to(self.x)
        self.oracle.values()
        self.oracle.derivatives()
        self.jacobian = self.oracle.jacobian.copy()
        self.hessian = self.oracle.lagrangian_hessian(self.y).copy()
        for matrix in (self.jacobian, self.hessian):  # as of x^1.5 on its bound
            matrix.data[~np.isfinite(matrix.data)] = 0.0
        self.terms = self._terms()
        self.centre = self._conditions(self.x, data.p)
        expected = np.concatenate((-result.z, result.g))
        if (np.abs(self.centre[:-1] - expected) > MISMATCH * (1 + self.terms[:-1])).any():
            raise ValueError(
                "the result does not solve this problem with these parameters: "
                "ask the solver that returned it"
            )

    def name(self, i: int) -> str:
        return self.model.variable_name(i) if i < self.n else self.model.row_name(i - self.n)

    def by_parameter(self, j: int) -> Vector:
        """The derivative of the conditions by p[j]."""
        p = self.data.p.copy()
        if math.isinf(value := p[j]):
            return np.zeros(self.centre.size)

        def moved(step: float) -> Vector:
            p[j] = value + step
            return self._conditions(self.x, p)

        return slope(moved, self.centre, self.terms, value)

    def hessian_errors(self, free: Mask, direction: Vector) -> Mask:
        """Where the Hessian, which may be an approximation, disagrees with differences."""
        if isinstance(self.oracle, CallableOracle) and self.oracle.is_differenced:
            return free  # a difference of differences needs longer steps than the solver's
        v = direction * free * np.minimum(np.maximum(np.abs(self.x), 1.0), 100 * self._room())
        self.hessian.add_symmetric(v, product := np.zeros(self.n))
        sizes = _magnitudes(self.hessian, v) + 1e-3 * self.terms[: self.n]
        errors, found = np.zeros(self.n, dtype=bool), self._along(v, free, 1.0, 1 / 256)
        wrong = np.abs(found - product[free])
        errors[free] = wrong > INEXACT_HESSIAN * sizes[free]
        if errors.any():  # near a sharp bend it is the differences that err, and with their step
            errors[free] &= np.abs(self._along(v, free, 1.0, 2.0**-17) - found) < wrong / 2
        return errors

    def difference_hessian(self, free: Mask) -> None:
        """Replace the columns of the free variables by differences of the gradient."""
        dense, room, everywhere = np.zeros((self.n, self.n)), self._room(), np.ones(self.n, bool)
        for i, unit in enumerate(np.eye(self.n)):
            if free[i] and room[i] > 0:
                dense[i] = self._along(unit, everywhere, self.x[i], room[i])
        dense = np.nan_to_num(dense + dense.T) / np.where(np.outer(free, free), 2, 1)
        rows, columns = np.tril_indices(self.n)
        starts = rows.searchsorted(np.arange(self.n + 1))
        self.hessian = Csr(self.n, starts, columns, dense[rows, columns])

    def _room(self) -> Vector:
        lower, upper = self.data.bounds
        return np.minimum(self.x - lower, upper - self.x)

    def _along(self, v: Vector, wanted: Mask, size: float, room: float) -> Vector:
        def moved(step: float) -> Vector:
            return self._conditions(self.x + step * v, self.data.p)[: self.n][wanted]

        centre, terms = self.centre[: self.n][wanted], self.terms[: self.n][wanted]
        return slope(moved, centre, terms, size, room)

    def _conditions(self, x: Vector, p: Vector) -> Vector:
        oracle, n, found = self.oracle, self.n, np.empty(self.values.size + 1)
        oracle.begin(p)
        oracle.move_to(x)
        try:
            found[-1] = oracle.values()
            found[n:-1] = oracle.g
            oracle.lagrangian_gradient(self.y, found[:n])
        except (ValueError, ArithmeticError):  # a step has left the domain of a Python function
            found.fill(math.nan)
        return found

    def _terms(self) -> Vector:
        oracle, n, terms = self.oracle, self.n, np.zeros(self.values.size + 1)
        gradient = np.where(np.isfinite(oracle.gradient), np.abs(oracle.gradient), 0.0)
        self.jacobian.column_terms(self.y, terms[:n])
        terms[:n] += gradient + _magnitudes(self.hessian, self.x)
        self.jacobian.row_terms(self.x, terms[n:-1])
        terms[n:-1] += np.abs(oracle.g)
        terms[-1] = abs(oracle.f) + gradient @ np.abs(self.x)
        return terms


def _magnitudes(lower: Csr, v: Vector) -> Vector:
    """|A||v| for the symmetric matrix with this lower triangle."""
    absolute, product = lower.copy(), np.zeros(v.size)
    np.abs(absolute.data, out=absolute.data)
    absolute.add_symmetric(np.abs(v), product)
    return product


def curvature_share(hessian: Csr, d: Vector) -> float:
    """What cancellation leaves of dᵀHd: 0 if H is flat along d, and at most 1."""
    hessian.add_symmetric(d, product := np.zeros(d.size))
    return float(d @ product / (np.abs(d) @ _magnitudes(hessian, d) or 1.0))
