"""Evaluate a CasADi graph straight into a solver's buffers, and add the linear part."""

from collections.abc import Callable
from typing import Any

import numpy as np

from alm._kernels.sparse import Csr, Scatter
from alm._kernels.vectors import assign, combine, dot, multiply
from alm._typing import Vector
from alm.modeling.casadi.foreign_calls import bind
from alm.modeling.casadi.graph import Graph
from alm.modeling.casadi.patterns import beside_linear_part, row_indices
from alm.oracle import Oracle


class GraphOracle(Oracle):
    has_hessian_product = True

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph.n, graph.m, graph.parameters)
        self.graph, self.linear, self.curved = graph, graph.linear, graph.g.nnz() > 0
        self._f, self._out, self._v = np.zeros(1), np.zeros(self.n), np.zeros(self.n)
        self._y, self._rows = np.zeros(self.m), np.zeros(self.m)
        self._calls: dict[str, Callable[[], None]] = {}
        self._scatter: Scatter | None = None
        self._cheap_jacobian: bool | None = None
        self.prepare("values")

    def jacobian_is_cheap(self) -> bool:
        if self._cheap_jacobian is None:
            self._cheap_jacobian = self.graph.cost("jacobian") <= 1
        return self._cheap_jacobian

    def hessian_cost(self) -> float:
        return self.graph.cost("hessian")

    def prepare(self, *needs: str) -> None:
        for name in needs:
            self._call(name)
            if name == "hessian_product" and self.curved:
                self._call("transposed_product")

    def _call(self, name: str) -> Callable[[], None]:
        if name not in self._calls:
            self._calls[name] = self._bind(name)
        return self._calls[name]

    def _bind(self, name: str) -> Callable[[], None]:
        function = self.graph.fastest(name)
        if name == "values":
            outputs = [self._f, self.g]
        elif name == "derivatives":
            outputs = [self.gradient, self._lay_out_jacobian(function.sparsity_out(1))]
        elif name == "hessian":
            pattern = function.sparsity_out(0)
            self.hessian = Csr(self.n, pattern.colind(), pattern.row())
            outputs = [self.hessian.data]
        else:
            outputs = [self._out, self._rows][: function.n_out()]
        return bind(function, [self.x, self.p, self._y, self._v][: function.n_in()], outputs)

    def _lay_out_jacobian(self, pattern: Any) -> Vector:
        """Merge the two parts' patterns. Returns the buffer for the nonlinear part's values."""
        curved = Csr(self.n, pattern.colind(), pattern.row())
        if self.linear is None or not self.linear.matrix.nnz:
            self.jacobian = curved
            return curved.data
        self.jacobian, self._constant, self._scatter = beside_linear_part(
            self.linear.matrix, row_indices(curved), curved.indices
        )
        self._varying = curved.data
        return curved.data

    def _values(self) -> float:
        self._calls["values"]()
        if (linear := self.linear) is None:
            return self._f.item()
        if self.m:
            combine(self.g, 1.0, self.g, 1.0, linear.offset)
            linear.matrix.add_product(self.x, self.g)
        return self._f.item() + dot(linear.cost, self.x)

    def _derivatives(self) -> None:
        self._call("derivatives")()
        if self.linear is not None:
            combine(self.gradient, 1.0, self.gradient, 1.0, self.linear.cost)
        if self._scatter is not None:
            assign(self.jacobian.data, self._constant)
            self._scatter.add(self._varying, self.jacobian.data)

    def _lagrangian_gradient(self, y: Vector, out: Vector) -> None:
        if "gradient" not in self._calls and "derivatives" in self._calls:
            self.derivatives()
            return self.lagrangian_gradient(y, out)
        assign(self._y, y)
        self._call("gradient")()
        if self.linear is None:
            assign(out, self._out)
        else:
            combine(out, 1.0, self._out, 1.0, self.linear.cost)
            self.linear.matrix.add_transposed(y, out)

    def _hessian(self, y: Vector) -> None:
        assign(self._y, y)
        self._call("hessian")()

    def _hessian_product(self, y: Vector, weights: Vector, v: Vector, out: Vector) -> None:
        assign(self._y, y)
        assign(self._v, v)
        self._call("hessian_product")()
        assign(out, self._out)
        if not self.m:
            return
        if self.linear is not None:
            self.linear.matrix.add_product(v, self._rows)
        multiply(self._y, weights, self._rows)
        if self.linear is not None:
            self.linear.matrix.add_transposed(self._y, out)
        if self.curved:
            self._call("transposed_product")()
            combine(out, 1.0, out, 1.0, self._out)
