"""The IPOPT inside the CasADi wheel on an `alm.Problem`. Only comparisons use it."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from alm import adapter
from alm._kernels.sparse import Csr
from alm._typing import Vector
from alm.linalg.conversion import to_scipy
from alm.modeling.casadi.from_circuit import graph_of
from alm.modeling.casadi.graph import Graph
from alm.modeling.tape.functions import TapeFunctions
from alm.problem import Problem


class Answer(NamedTuple):
    x: Vector
    y: Vector
    z: Vector
    success: bool
    status: str
    message: str
    iterations: int


class Unsupported(Exception):
    """The solver cannot take this problem."""


class Ipopt:
    """Silent, and with its default options apart from those that are given."""

    def __init__(
        self,
        problem: Problem,
        tol: float,
        max_time: float,
        options: Mapping[str, Any] | None = None,
        multipliers: Mapping[str, Vector] | None = None,
    ) -> None:
        if problem.regularizer is not None or adapter.row_sets(problem) is not None:
            raise Unsupported("IPOPT takes no regulariser and no sets of rows")
        own = {"print_level": 0, "sb": "yes", "tol": tol, "max_wall_time": max(max_time, 1e-9)}
        own |= {"option_file_name": "", **(options or {})}  # or it would read ipopt.opt
        opts = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        self._adapter, inputs = None, {"x0": problem.x0, **(multipliers or {})}
        functions = adapter.functions(problem)
        if isinstance(functions, Graph | TapeFunctions):
            if isinstance(functions, TapeFunctions):
                functions = graph_of(functions.plans.circuit, compile=False)
            nlp, inputs["p"] = _expressions(functions), problem.p
        else:
            self._adapter = _OracleAdapter(problem)
            nlp, opts = self._adapter.nlp, opts | self._adapter.derivatives
            if "hess_lag" not in opts:
                own["hessian_approximation"] = "limited-memory"
        nlpsol = inspect.unwrap(ca.casadi._casadi.nlpsol)  # past `replace_ipopt`
        self._solver = nlpsol("ipopt", "ipopt", nlp, {**opts, "ipopt": own})
        inputs["lbx"], inputs["ubx"] = problem.bounds
        inputs["lbg"], inputs["ubg"] = problem.constraint_bounds
        self._inputs = {name: ca.DM(value) for name, value in inputs.items()}

    def solve(self) -> Answer:
        out = self._solver(**self._inputs)
        if self._adapter is not None and self._adapter.error is not None:
            raise self._adapter.error
        x, y, z = (out[name].full().ravel() for name in ("x", "lam_g", "lam_x"))
        stats = self._solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how it reports Ctrl-C
            raise KeyboardInterrupt
        # The count is not initialised if IPOPT refuses the problem.
        iterations = stats["iter_count"] if "iterations" in stats else 0
        return Answer(x, y, z, stats["success"], stats["return_status"], "", iterations)


def _expressions(graph: Graph) -> dict[str, Any]:
    x, f, g = graph.x, graph.f, ca.densify(graph.g)
    if (linear := graph.linear) is not None:
        matrix = linear.matrix
        transposed = ca.DM(_transposed_pattern(matrix), ca.DM(matrix.data))
        f, g = f + ca.dot(ca.DM(linear.cost), x), g + linear.offset + ca.mtimes(transposed.T, x)
    return {"x": x, "p": graph.p, "f": ca.densify(f), "g": g}


def _transposed_pattern(matrix: Csr) -> Any:
    return ca.Sparsity(matrix.columns, matrix.rows, matrix.indptr.tolist(), matrix.indices.tolist())


class _OracleAdapter:
    """The functions of a problem without a graph, as CasADi callbacks."""

    def __init__(self, problem: Problem) -> None:
        n, m = problem.n, problem.m
        self.oracle = oracle = adapter.functions(problem).oracle(problem.bounds)
        self.error: BaseException | None = None
        exact = oracle.hessian_cost() <= 1
        oracle.begin(problem.p)
        oracle.prepare("derivatives", *["hessian"] * exact)
        # Sparse callables may leave out entries that are zero at the start, so look beside it too.
        for x in (problem.x0, problem.x0 + np.random.default_rng(0).uniform(-0.1, 0.1, n)):
            oracle.move_to(np.clip(x, *problem.bounds))
            oracle.derivatives()
            if exact:
                oracle.lagrangian_hessian(np.linspace(1, 2, m))

        column, scalar, rows, empty = (ca.Sparsity.dense(size) for size in (n, 1, m, 0))
        jacobian, hessian = map(_transposed_pattern, (oracle.jacobian, oracle.hessian))
        self.values = _Callback(self, self._values, [column], [scalar, rows])
        self.derivatives: dict[str, Any] = {
            "no_nlp_grad": True,
            "grad_f": _Callback(self, self._gradient, [column, empty], [scalar, column]),
            "jac_g": _Callback(self, self._jacobian, [column, empty], [rows, jacobian.T]),
        }
        if exact:
            inputs = [column, empty, scalar, rows]
            self.derivatives["hess_lag"] = _Callback(self, self._hessian, inputs, [hessian])
        symbol = ca.MX.sym("x", n)
        self.nlp = dict(zip("xfg", (symbol, *self.values(symbol)), strict=True))

    def _values(self) -> list[Any]:
        return [self.oracle.values(), self.oracle.g]

    def _gradient(self, _: Vector) -> list[Any]:
        self.oracle.derivatives()
        return [self.oracle.values(), self.oracle.gradient]

    def _jacobian(self, _: Vector) -> list[Any]:
        self.oracle.values()
        self.oracle.derivatives()
        return [self.oracle.g, to_scipy(self.oracle.jacobian).tocsc().data]

    def _hessian(self, _: Vector, weight: Vector, y: Vector) -> list[Any]:
        """Of weight·f + yᵀg."""
        hessian = self.oracle.lagrangian_hessian
        if weight[0] > 0:
            return [weight[0] * hessian(y / weight[0]).data]
        return [hessian(y).data.copy() - hessian(0 * y).data]


class _Callback(ca.Callback):  # type: ignore[misc]
    """Moves the oracle to the first input, and has `method` give the outputs' stored entries."""

    def __init__(
        self, adapter: _OracleAdapter, method: Callable[..., Any], inputs: Any, outputs: Any
    ) -> None:
        super().__init__()
        self.adapter, self.method, self.inputs, self.outputs = adapter, method, inputs, outputs
        self.construct(method.__name__.lstrip("_"), {})

    def get_n_in(self) -> int:
        return len(self.inputs)

    def get_n_out(self) -> int:
        return len(self.outputs)

    def get_sparsity_in(self, i: int) -> Any:
        return self.inputs[i]

    def get_sparsity_out(self, i: int) -> Any:
        return self.outputs[i]

    def eval(self, arguments: Sequence[Any]) -> list[Any]:
        """After an exception, NaN brings IPOPT to a stop: it would swallow the exception itself."""
        adapter = self.adapter
        try:
            if adapter.error is None:
                x, *rest = (argument.full().ravel() for argument in arguments)
                adapter.oracle.move_to(x)
                pairs = list(zip(self.outputs, self.method(*rest), strict=True))
                if any(pattern.nnz() != np.size(entries) for pattern, entries in pairs):
                    raise Unsupported("IPOPT needs derivatives with a fixed pattern")
                return [ca.DM(pattern, ca.DM(entries)) for pattern, entries in pairs]
        except BaseException as error:
            adapter.error = error
        return [ca.DM(pattern, np.nan) for pattern in self.outputs]
