"""Evaluate the terms of each shape together, and add them into a solver's buffers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np

from alm._kernels.sparse import Scatter
from alm._kernels.vectors import assign, dot
from alm._typing import Vector
from alm.modeling.casadi.evaluation import over_stages
from alm.modeling.casadi.graph import BUILDING, LinearPart
from alm.modeling.casadi.patterns import beside_linear_part, pattern_of
from alm.oracle import Oracle


@dataclass
class Shape:
    """One expression with a row of variables, constants and parameters for each of its terms."""

    rows: Any  # −1 for the objective
    variables: Any
    constants: Vector
    parameters: Any
    symbols: list[Any]
    expression: Any
    size: int
    _functions: dict[str, Any] = field(default_factory=dict)

    def function(self, name: str) -> Any:
        """Of (variables, constants, parameters), and for the Hessian also of a multiplier."""
        with BUILDING:
            if name not in self._functions:
                inputs, output = self.symbols, self.expression
                if name == "hessian":
                    inputs = [*inputs, ca.SX.sym("y")]
                    output = ca.triu(ca.hessian(inputs[-1] * output, inputs[0])[0])
                else:
                    output = ca.densify(
                        output if name == "values" else ca.gradient(output, inputs[0])
                    )
                self._functions[name] = ca.Function(name, inputs, [output], {"cse": True})
            return self._functions[name]


class ElementOracle(Oracle):
    """All terms lie one after the other in each buffer, those of the objective first."""

    has_hessian_product = True

    def __init__(self, n: int, parameters: int, linear: LinearPart, shapes: list[Shape]) -> None:
        super().__init__(n, linear.matrix.rows, parameters)
        self.linear, self.shapes = linear, shapes
        self.term_rows = _joined([shape.rows for shape in shapes])
        self.variables = _joined([shape.variables for shape in shapes])
        self.parameters = _joined([shape.parameters for shape in shapes])
        self.constants = np.array(_joined([shape.constants for shape in shapes]), dtype=float)
        self.term_x, self.term_p = np.zeros(self.variables.size), np.zeros(self.parameters.size)
        self.term_y, self.padded_y = np.zeros(self.term_rows.size), np.ones(self.m + 1)
        self.inputs = [
            _shares(self.term_x, [shape.variables.size for shape in shapes]),
            _shares(self.constants, [shape.constants.size for shape in shapes]),
            _shares(self.term_p, [shape.parameters.size for shape in shapes]),
            _shares(self.term_y, [shape.rows.size for shape in shapes]),
        ]
        self.curved = any(shape.rows[0] >= 0 and shape.variables.size for shape in shapes)
        self.calls: dict[str, list[Callable[[], None]]] = {}
        self._has_hessian = False

        terms, split = self._bind("values"), np.count_nonzero(self.term_rows < 0)
        self.objective_terms, self.row_terms = terms[:split], terms[split:]
        self.to_rows = Scatter(self.term_rows[split:], self.m)
        self._lay_out_derivatives()

    def _bind(self, name: str) -> Vector:
        """Prepare the calls of a function of every shape. Returns the buffer of their results."""
        functions = [shape.function(name) for shape in self.shapes]
        counts = [shape.rows.size for shape in self.shapes]
        sizes = [count * f.nnz_out(0) for count, f in zip(counts, functions, strict=True)]
        results = np.zeros(sum(sizes))
        self.calls[name] = [
            over_stages(f, counts[k], [part[k] for part in self.inputs[: f.n_in()]], [share])
            for k, (f, share) in enumerate(zip(functions, _shares(results, sizes), strict=True))
            if share.size
        ]
        return results

    def _lay_out_derivatives(self) -> None:
        slopes = self._bind("derivatives")
        rows = _joined([np.repeat(shape.rows, shape.variables.shape[1]) for shape in self.shapes])
        split = np.count_nonzero(rows < 0)
        self.objective_slopes, self.row_slopes = slopes[:split], slopes[split:]
        self.to_gradient = Scatter(self.variables[:split], self.n)
        self.jacobian, self.constant_jacobian, self.to_jacobian = beside_linear_part(
            self.linear.matrix, rows[split:], self.variables[split:]
        )

    def prepare(self, *needs: str) -> None:
        if "hessian" in self.calls or not {"hessian", "hessian_product"} & set(needs):
            return
        self.curvatures = self._bind("hessian")
        firsts, seconds, mixed = [], [], []
        for shape in self.shapes:
            a, b = shape.function("hessian").sparsity_out(0).get_triplet()
            firsts.append(shape.variables[:, a])
            seconds.append(shape.variables[:, b])
            mixed.append(np.tile(np.not_equal(a, b), shape.rows.size))
        first, second = _joined(firsts), _joined(seconds)
        lower = np.maximum(first, second), np.minimum(first, second)
        self.hessian, self.to_hessian = pattern_of(*lower, (self.n, self.n))
        # One variable in two places of a term gets their mixed derivative twice.
        self.twice = np.flatnonzero((first == second) & _joined(mixed))

    def affine_rows(self) -> Any:
        affine = np.ones(self.m + 1, dtype=bool)
        for shape in self.shapes:
            affine[shape.rows] &= not shape.variables.size
        return affine[:-1]

    def hessian_cost(self) -> float:
        return 0.0

    def begin(self, p: Vector) -> None:
        super().begin(p)
        self.p.take(self.parameters, out=self.term_p, mode="clip")
        self._has_hessian = False

    def move_to(self, x: Vector) -> None:
        if assign(self.x, x):
            self._has_values = self._has_derivatives = self._has_hessian = False
            self.x.take(self.variables, out=self.term_x, mode="clip")

    def _evaluate(self, name: str) -> None:
        for call in self.calls[name]:
            call()

    def _values(self) -> float:
        self._evaluate("values")
        if self.m:
            self.g.fill(0.0)
            self.to_rows.add(self.row_terms, self.g)
            self.linear.matrix.add_product(self.x, self.g)
        return float(self.objective_terms.sum()) + dot(self.linear.cost, self.x)

    def _derivatives(self) -> None:
        self._evaluate("derivatives")
        assign(self.gradient, self.linear.cost)
        self.to_gradient.add(self.objective_slopes, self.gradient)
        assign(self.jacobian.data, self.constant_jacobian)
        self.to_jacobian.add(self.row_slopes, self.jacobian.data)

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        self._derivatives()
        self._has_derivatives = True
        self.lagrangian_gradient(y, out)

    def _hessian(self, y: Vector) -> None:
        self.prepare("hessian")
        self.padded_y[:-1] = y
        self.padded_y.take(self.term_rows, out=self.term_y, mode="wrap")
        self._evaluate("hessian")
        self.hessian.data.fill(0.0)
        if self.twice.size:
            self.curvatures[self.twice] *= 2
        self.to_hessian.add(self.curvatures, self.hessian.data)
        self._has_hessian = False  # its caller may change the values

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        if assign(self.padded_y[:-1], y) or not self._has_hessian:
            self._hessian(y)
            self._has_hessian = True
        if self.m:
            self.derivatives()
        self.stored_product(weights, v, out)


def _joined(tables: list[Any]) -> Any:
    return np.concatenate([np.zeros(0, dtype=np.intp), *(table.ravel() for table in tables)])


def _shares(buffer: Vector, sizes: list[int]) -> list[Vector]:
    return np.split(buffer, np.cumsum(sizes, dtype=np.intp))[:-1]
