"""`nlpsol`: a solver that is called and read as CasADi's is."""

import functools
import math
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from alm import adapter
from alm._typing import Vector
from alm._validation import as_box, finite_vector, unknown_name
from alm.interfaces.casadi.options import read_options
from alm.interfaces.casadi.signature import INPUTS, OUTPUTS, Signature
from alm.modeling.casadi.convert import from_casadi, nlp_parts
from alm.modeling.casadi.graph import Graph
from alm.result import Iteration, Result, Status
from alm.solver import Solver

# Scripts compare `return_status` with IPOPT's words.
RETURN_STATUS = {
    Status.SOLVED: ("Solve_Succeeded", "SUCCESS"),
    Status.ACCEPTABLE: ("Solved_To_Acceptable_Level", "SUCCESS"),
    Status.INFEASIBLE: ("Infeasible_Problem_Detected", "INFEASIBLE"),
    Status.UNBOUNDED: ("Diverging_Iterates", "UNKNOWN"),
    Status.MAX_ITER: ("Maximum_Iterations_Exceeded", "LIMITED"),
    Status.MAX_TIME: ("Maximum_WallTime_Exceeded", "LIMITED"),
    Status.STALLED: ("Search_Direction_Becomes_Too_Small", "UNKNOWN"),
    Status.EVALUATION_ERROR: ("Invalid_Number_Detected", "NAN"),
    Status.INTERRUPTED: ("User_Requested_Stop", "UNKNOWN"),
}


def nlpsol(name: str, solver: str, nlp: Any, opts: Mapping[str, Any] | None = None) -> "NlpSolver":
    """Set up a solver, as `casadi.nlpsol` does.

    Parameters
    ----------
    solver
        Always "alm".
    nlp
        A dictionary with "x" and any of "f", "g" and "p", a Function (x, p) → (f, g), or a
        `casadi.NlpBuilder`.
    opts
        CasADi's options, with those of `alm.solve` and of IPOPT under "alm" or "ipopt".
    """
    if solver != "alm":
        raise ValueError(f"solver must be 'alm', not {solver!r}; casadi.nlpsol has the others")
    return NlpSolver(name, nlp, opts)


class NlpSolver:
    """What `nlpsol` returns. No call depends on an earlier one.

    Attributes
    ----------
    last_result
        The `alm.Result` of the latest call, or its best point after a KeyboardInterrupt.
    """

    def __init__(self, name: str, nlp: Any, opts: Mapping[str, Any] | None) -> None:
        self._name, self._opts, self._options = name, opts, read_options(opts)
        parts = nlp_parts(nlp)
        problem = from_casadi(
            **parts, constraint_bounds=(None, None), compile=self._options.compile
        )
        graph = adapter.functions(problem)
        assert isinstance(graph, Graph)
        self._graph: Graph = graph
        self._signature = Signature(parts, problem)
        options = self._options.solver
        if self._options.iteration_callback is not None:
            options = {**options, "callback": self._report_iteration}
        self._solver = Solver(problem, **options)
        self._lock = threading.Lock()  # a mapped function may call from several threads
        self._times, self._p = (0.0, 0.0), problem.p
        self.last_result: Result | None = None

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        """Named inputs give a dictionary of DM, and the eight inputs in order give a tuple."""
        if arguments and named:
            raise TypeError("give the inputs either all by name or all in order")
        return tuple(self.call(arguments)) if arguments else self.call(named)

    def call(self, inputs: Mapping[str, Any] | Sequence[Any]) -> Any:
        if not isinstance(inputs, Mapping):
            if len(inputs) != len(INPUTS):
                raise TypeError(f"expected the inputs {', '.join(INPUTS)}, but got {len(inputs)}")
            return list(self.call(dict(zip(INPUTS, inputs, strict=True))).values())
        for name in inputs.keys() - INPUTS.keys():
            raise unknown_name("input", name, INPUTS)
        if any(isinstance(value, ca.MX | ca.SX) for value in inputs.values()):
            given = {name: value for name, value in inputs.items() if value is not None}
            outputs = self._function.call(given)
            return {name: outputs[name] for name in OUTPUTS}
        with self._lock:
            started, self._solver.last_result = (time.perf_counter(), time.process_time()), None
            try:
                result, outputs = self._solve(inputs)
            except BaseException as error:  # an earlier success must not stand for this call
                is_interrupt = isinstance(error, KeyboardInterrupt)
                self.last_result = self._solver.last_result if is_interrupt else None
                raise
            finally:
                self._times = time.perf_counter() - started[0], time.process_time() - started[1]
            self.last_result = result
        if self._options.error_on_fail and not result.success:
            raise RuntimeError(f"{self._name} failed with {result.status.name}: {result.message}")
        return outputs

    def stats(self) -> dict[str, Any]:
        """The latest call, under the names that CasADi's interface to IPOPT uses."""
        if (result := self.last_result) is None:
            raise RuntimeError("there are no stats before the first call, or after an exception")
        stats, (status, unified) = result.stats, RETURN_STATUS[result.status]
        return {
            "success": result.success,
            "return_status": status,
            "unified_return_status": f"SOLVER_RET_{unified}",
            "message": result.message,
            "iter_count": stats.iterations,
            "iterations": {
                "obj": [row.f for row in result.history],
                "inf_pr": [row.violation for row in result.history],
                "inf_du": [row.residual for row in result.history],
            },
            "n_call_nlp_f": stats.function_evaluations,
            "n_call_nlp_g": stats.function_evaluations,
            "n_call_nlp_grad_f": stats.gradient_evaluations,
            "n_call_nlp_jac_g": stats.jacobian_evaluations,
            "n_call_nlp_hess_l": stats.hessian_evaluations,
            "n_call_total": 1,
            "t_wall_total": self._times[0],
            "t_proc_total": self._times[1],
        }

    def _solve(self, inputs: Mapping[str, Any]) -> tuple[Result, dict[str, Any]]:
        given = {name: self._signature.vector(name, inputs.get(name)) for name in INPUTS}
        x0, p, y0 = (finite_vector(name, given[name]) for name in ("x0", "p", "lam_g0"))
        box = as_box("lbx, ubx", (given["lbx"], given["ubx"]), self._graph.n)
        row_box = as_box("lbg, ubg", (given["lbg"], given["ubg"]), self._graph.m)
        guess = y0 if self._options.use_multipliers and y0.any() else None
        self._p, solver = p, self._solver
        result = solver.solve(p, x0=x0, y0=guess, bounds=box, constraint_bounds=row_box)
        values = result.x, result.f, result.g, result.z, result.y, self._lam_p(result, p)
        return result, self._signature.outputs(*values)

    def _lam_p(self, result: Result, p: Vector) -> Any:
        """−∂L/∂p, or NaN where it does not exist."""
        if not (p.size and self._options.calc_lam_p):
            return np.zeros(p.size)
        try:
            return -self._parameter_gradient(result.x, p, result.y).full()
        except RuntimeError:
            return np.full(p.size, math.nan)

    @functools.cached_property
    def _parameter_gradient(self) -> Any:
        graph = self._graph
        gradient = ca.gradient(graph.f + ca.dot(graph.y, graph.g), graph.p)
        return ca.Function("parameter_gradient", [graph.x, graph.p, graph.y], [gradient])

    def _report_iteration(self, row: Iteration) -> bool:
        """Call `iteration_callback`. The multipliers are known only at the end."""
        if row.iteration % self._options.iteration_callback_step:
            return False
        graph = self._graph
        f, g = (value.full() for value in graph.function("values")(row.x, self._p))
        unknown = (np.full(size, math.nan) for size in (graph.n, graph.m, graph.parameters))
        function = self._options.iteration_callback
        outputs = self._signature.outputs(row.x, f, g, *unknown)
        inputs = [v if function.numel_in(i) else ca.DM() for i, v in enumerate(outputs.values())]
        return bool(function.call(inputs)[0])

    @functools.cached_property
    def _function(self) -> Any:
        return self._signature.function(self._name, self.call)

    def __getattr__(self, name: str) -> Any:
        """The rest of `casadi.Function`: `name_in`, `size_out`, `map` and so on."""
        if name.startswith("_") or not hasattr(ca.Function, name):
            raise AttributeError(f"the solver has no attribute {name!r}")
        return getattr(self._function, name)

    def __reduce__(self) -> tuple[Any, ...]:
        x, p = (ca.MX.sym(part, *self._signature.shapes[part]) for part in "xp")
        outputs = self._graph.function("values")(ca.vec(x), ca.vec(p))
        return NlpSolver, (self._name, ca.Function("nlp", [x, p], outputs), self._opts)

    def __repr__(self) -> str:
        return f"<alm nlpsol {self._name!r}: {self._solver.problem!r}>"
