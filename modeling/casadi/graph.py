"""A CasADi graph of f and g, whose derivatives are built when a solver first asks for them."""

import functools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from alm._kernels.sparse import Csr, Scatter
from alm._kernels.vectors import assign, combine, dot, multiply
from alm._typing import Box, Mask, Vector
from alm.modeling.casadi.foreign_calls import bind, by_differences, foreign_kinds, underivable_part
from alm.modeling.casadi.patterns import beside_linear_part, row_indices
from alm.modeling.casadi.to_circuit import circuit_of
from alm.modeling.compile.compiler import compile_function
from alm.modeling.tape.oracle import TapeOracle
from alm.modeling.tape.plans import Plans
from alm.oracle import Functions, Oracle

# CasADi builds a sparse matrix by one symbolic sweep over the graph for each colour. This many
# swept operations, or steps of the colouring of a symmetric matrix, take up to half a minute.
CHEAP_SWEEPS, CHEAP_COLOURING = 3e7, 2e8
FEW_COLOURS = 200  # problems with no more variables skip the estimate
SAMPLES = 5
CHEAP_PRODUCTS = 1e8  # of a circuit's plan, which then takes no more memory than those sweeps

_JUMPS = ("FLOOR", "CEIL", "SIGN", "COPYSIGN", "FMOD", "REMAINDER")
_TESTS = ("LT", "LE", "EQ", "NE", "NOT", "AND", "OR")
_STEPS = {getattr(ca, f"OP_{name}") for name in _JUMPS + _TESTS}  # with a slope of zero

BUILDING = threading.RLock()  # CasADi's symbolic layer is not safe for threads


@dataclass(frozen=True)
class LinearPart:
    """costᵀx is added to f, and matrix x + offset to g."""

    cost: Vector
    matrix: Csr
    offset: Vector


class Graph(Functions):
    """Every function takes the leading ones of (x, p, y, v)."""

    def __init__(
        self, x: Any, p: Any, f: Any, g: Any, linear: LinearPart | None, compile: bool
    ) -> None:
        self.x, self.p, self.f, self.g = x, p, f, g
        self.n, self.m, self.parameters = x.numel(), g.numel(), p.numel()
        self.linear, self.compile = linear, compile
        self.y = type(x).sym("y", self.m)
        self._functions: dict[str, Any] = {}
        self._compiled: dict[str, Any] = {}
        self._costs: dict[str, float] = {}
        self._gradient: Any = None

    def oracle(self, problem_bounds: Box) -> Oracle:
        with BUILDING:
            return GraphOracle(self) if self._plans is None else CircuitOracle(self, self._plans)

    @functools.cached_property
    def _plans(self) -> Plans | None:
        """For a graph that need not be evaluated by CasADi."""
        if self.compile or self.linear is not None:
            return None
        circuit = circuit_of(self.function("values"))
        return None if circuit is None else Plans(circuit, CHEAP_PRODUCTS)

    def function(self, name: str) -> Any:
        """The function on CasADi's virtual machine."""
        with BUILDING:
            if name not in self._functions:
                inputs, outputs = self._build(name)
                self._functions[name] = ca.Function(name, [self.x, self.p, *inputs], outputs)
            return self._functions[name]

    def fastest(self, name: str) -> Any:
        """The function, compiled if the user asked for that."""
        with BUILDING:
            if self.compile and name not in self._compiled:
                self._compiled[name] = compile_function(self.function(name))
            return self._compiled.get(name) or self.function(name)

    def cost(self, name: str) -> float:
        """The work to build "hessian" or "jacobian", where 1 is the most that counts as cheap."""
        with BUILDING:
            if name not in self._costs:
                self._costs[name] = self._estimate(name)
            return self._costs[name]

    def affine_rows(self) -> Mask:
        """Rows that are only in the linear part, or affine in a single variable."""
        with BUILDING:
            affine = np.ones(self.m, dtype=bool)
            affine[self.g.sparsity().row()] = False
            if self.linear is None and self.m:
                pattern = self.function("derivatives").sparsity_out(1)
                affine[_affine(self, np.flatnonzero(np.diff(pattern.colind()) == 1))] = True
            return affine

    def _build(self, name: str) -> Any:
        try:
            return getattr(self, f"_build_{name}")()
        except RuntimeError as error:
            if (part := underivable_part(error)) is None:
                raise
        raise ValueError(f"{part} has no derivatives: give it a Jacobian, or the option enable_fd")

    def _estimate(self, name: str) -> float:
        if min(self.n, self.n if name == "hessian" else self.g.nnz()) <= FEW_COLOURS:
            return 0.0
        rng = np.random.default_rng(0)
        x, p, y = (rng.uniform(0.3, 0.7, size) for size in (self.n, self.parameters, self.m))
        if self._plans is not None:  # which count their own work
            oracle, gradient = TapeOracle(self._plans, {}), np.zeros(self.n)
            oracle.begin(p)

            def evaluate() -> None:
                oracle.move_to(x)
                oracle.lagrangian_gradient(y, gradient)

            return _entries(evaluate, x, gradient) ** 2 * self.n / CHEAP_COLOURING
        function = self.function("gradient" if name == "hessian" else "values")
        if foreign_kinds(function):  # integrators and the like may not survive a NaN
            return 0.0
        outputs = [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        colours = _entries(bind(function, [x, p, y][: function.n_in()], outputs), x, outputs[-1])
        sweeps: float = colours * function.n_instructions()
        return sweeps / CHEAP_SWEEPS + (name == "hessian") * colours**2 * self.n / CHEAP_COLOURING

    def _lagrangian_gradient(self) -> Any:
        if self._gradient is None:
            lagrangian = self.f + ca.dot(self.y, self.g) if self.g.nnz() else self.f
            self._gradient = ca.gradient(lagrangian, self.x)
        return self._gradient

    def _build_values(self) -> tuple[list[Any], list[Any]]:
        return [], [ca.densify(self.f), ca.densify(self.g)]

    def _build_derivatives(self) -> tuple[list[Any], list[Any]]:
        """Columns of Jᵀ are rows of J, so the values come out in the order of a `Csr`."""
        if not self.g.nnz():
            return [], [ca.densify(self._lagrangian_gradient()), type(self.x)(self.n, self.m)]
        return [], [ca.densify(ca.gradient(self.f, self.x)), ca.jacobian(self.g, self.x).T]

    def _build_gradient(self) -> tuple[list[Any], list[Any]]:
        return [self.y], [ca.densify(self._lagrangian_gradient())]

    def _build_hessian(self) -> tuple[list[Any], list[Any]]:
        try:
            hessian = ca.jacobian(self._lagrangian_gradient(), self.x, {"symmetric": True})
        except RuntimeError as error:
            hessian = ca.jacobian(self._differenced_gradient(error), self.x)
            hessian = (hessian + hessian.T) / 2
        return [self.y], [ca.triu(hessian)]

    def _build_hessian_product(self) -> tuple[list[Any], list[Any]]:
        """∇²L v and J v of the nonlinear part."""
        v = type(self.x).sym("v", self.n)

        def product(gradient: Any) -> Any:
            both = ca.vertcat(ca.densify(gradient), ca.densify(self.g))
            return ca.vertsplit(
                ca.densify(ca.jtimes(both, self.x, v)), [0, self.n, self.n + self.m]
            )

        try:
            return [self.y, v], product(self._lagrangian_gradient())
        except RuntimeError as error:
            return [self.y, v], product(self._differenced_gradient(error))

    def _differenced_gradient(self, error: RuntimeError) -> Any:
        """Stands in after this error, if its cause is a part with first derivatives only."""
        if underivable_part(error) is None:
            raise error
        return by_differences([self.x, self.p, self.y], self._lagrangian_gradient())

    def _build_transposed_product(self) -> tuple[list[Any], list[Any]]:
        return [self.y], [ca.densify(ca.gradient(ca.dot(self.y, self.g), self.x))]

    def __reduce__(self) -> tuple[Any, ...]:
        with BUILDING:
            function = ca.Function("model", [self.x, self.p], [self.f, self.g])
            if "CallbackInternal" in foreign_kinds(function):  # would fail only when it is loaded
                raise TypeError("a problem with a casadi.Callback cannot be pickled")
            return _restored, (function.serialize(), self.linear, self.compile)


def _entries(evaluate: Callable[[], None], x: Vector, output: Vector) -> float:
    """Of a typical column of a derivative, counted by the NaNs that one NaN in x causes."""
    evaluate()
    baseline, counts = np.isnan(output).sum(), []
    for j in np.random.default_rng(0).choice(x.size, SAMPLES):
        x[j], kept = np.nan, x[j]
        evaluate()
        counts.append(np.isnan(output).sum() - baseline)
        x[j] = kept
    return float(np.median(counts))


def _affine(graph: Graph, rows: Any) -> Any:
    """Those of the rows whose slope is constant. A step has no slope, so it is looked for too."""
    if rows.size:
        rows = rows[~np.array(ca.which_depends(graph.g[rows.tolist()], graph.x, 2, True))]
    if not rows.size:
        return rows
    function = ca.Function("rows", [graph.x, graph.p], [graph.g[rows.tolist()]])
    for part in (function, *function.find_functions()):
        is_graph = part.is_a("SXFunction") or part.is_a("MXFunction")
        if is_graph and _STEPS & {*map(part.instruction_id, range(part.n_instructions()))}:
            return rows[:0]
    return rows


def _restored(text: str, linear: LinearPart | None, compile: bool) -> Graph:
    with BUILDING:
        function = ca.Function.deserialize(text)
        x, p = function.sx_in() if function.is_a("SXFunction") else function.mx_in()
        f, g = function.call([x, p], True, False)
        return Graph(x, p, f, g, linear, compile)


class CircuitOracle(TapeOracle):
    """Evaluates a graph's circuit. A Hessian that is large and dense is not even planned."""

    def __init__(self, graph: Graph, plans: Plans) -> None:
        super().__init__(plans, {})
        self.graph = graph

    def hessian_cost(self) -> float:
        return cost if (cost := self.graph.cost("hessian")) > 1 else super().hessian_cost()


class GraphOracle(Oracle):
    """Evaluates a graph straight into a solver's buffers, and adds the linear part."""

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

    def affine_rows(self) -> Mask:
        return self.graph.affine_rows()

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
