"""The numerical side of `nlpsol`: one call, from CasADi's inputs to its outputs and stats."""

import functools
import math
import threading
import time
from collections.abc import Mapping, Sequence
from typing import Any

import casadi as ca
import numpy as np

from alm import adapter
from alm._typing import Box, Vector
from alm._validation import as_box, finite_vector
from alm.interfaces.casadi.options import NlpsolOptions
from alm.interfaces.casadi.signature import INPUTS, Signature
from alm.interfaces.ipopt.audience import Call, announce
from alm.interfaces.ipopt.endings import ENDINGS
from alm.modeling.casadi.convert import from_casadi
from alm.modeling.casadi.graph import Graph
from alm.result import Iteration, Result, Status
from alm.solver import Solver

_UNIFIED = {
    Status.SOLVED: "SUCCESS",
    Status.ACCEPTABLE: "SUCCESS",
    Status.INFEASIBLE: "INFEASIBLE",
    Status.MAX_ITER: "LIMITED",
    Status.MAX_TIME: "LIMITED",
    Status.EVALUATION_ERROR: "NAN",
}
# Scripts read these from IPOPT's stats. They are not measured here, and so NaN.
_UNMEASURED_COLUMNS = ("mu", "d_norm", "regularization_size", "alpha_pr", "alpha_du")
_TIMED = ("callback_fun", "nlp_f", "nlp_g", "nlp_grad", "nlp_grad_f", "nlp_jac_g", "nlp_hess_l")
_UNMEASURED_TIMES = {f"t_{clock}_{part}": math.nan for clock in ("wall", "proc") for part in _TIMED}


class InputError(ValueError, RuntimeError):
    """Scripts for CasADi catch the second class, and those for alm the first."""


def running_stats(rows: Sequence[Iteration]) -> dict[str, Any]:
    """What is known during a solve."""
    return {
        "success": False,
        "return_status": "Unset",
        "unified_return_status": "SOLVER_RET_UNKNOWN",
        "iter_count": rows[-1].iteration,
        "iterations": _columns(rows),
    }


def _columns(rows: Sequence[Iteration]) -> dict[str, list[float]]:
    return {
        "obj": [row.f for row in rows],
        "inf_pr": [row.violation for row in rows],
        "inf_du": [row.residual for row in rows],
        **{name: [math.nan] * len(rows) for name in _UNMEASURED_COLUMNS},
    }


class Engine:
    def __init__(
        self,
        name: str,
        parts: Mapping[str, Any],
        options: NlpsolOptions,
        row_names: Sequence[str] | None = None,
    ) -> None:
        self.name, self.options, self.sign = name, options, options.translation.sign
        convert = functools.partial(
            from_casadi,
            constraint_bounds=(None, None),
            compile=options.compile,
            constraint_names=row_names,
        )
        self.problem = convert(**parts)
        graph = adapter.functions(self.problem)
        assert isinstance(graph, Graph)
        self.graph: Graph = graph  # with the caller's f, as are the multipliers that go in and out
        if self.sign < 0:
            self.problem = convert(graph.x, -graph.f, graph.g, graph.p)
            self.problem.maximize = True
        self.signature = Signature(parts, self.problem)
        keywords = options.translation.options
        if options.iteration_callback is not None:
            keywords = {**keywords, "callback": self._report_iteration}
        self._solver = Solver(self.problem, **keywords)
        self._lock = threading.Lock()  # a mapped function may call from several threads
        self._times, self._p, self._callbacks = (0.0, 0.0), self.problem.p, 0
        self.last_result: Result | None = None

    def call(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        with self._lock:
            self._solver.last_result = self.last_result = None
            self._callbacks = 0
            given, box, row_box = self._checked(inputs)
            translation = self.options.translation
            announce(Call(self.name, self.problem, translation.options, translation.ipopt, given))
            print(translation.listing, end="")
            started = time.perf_counter(), time.process_time()
            try:
                self.last_result = result = self._solve(given, box, row_box)
                y, z = self.sign * result.y, self.sign * result.z
                values = result.x, result.f, result.g, z, y, self._lam_p(result.x, y)
            except KeyboardInterrupt:
                self.last_result = self._solver.last_result
                raise
            finally:
                self._times = time.perf_counter() - started[0], time.process_time() - started[1]
                translation.record(self.last_result)
        if self.options.error_on_fail and not result.success:
            raise RuntimeError(f"{self.name} failed with {result.status.name}: {result.message}")
        return self.signature.outputs(*values)

    def stats(self) -> dict[str, Any]:
        if (result := self.last_result) is None:
            raise RuntimeError("there are no stats before the first call, or after an exception")
        stats = result.stats
        return {
            "success": result.success,
            "return_status": ENDINGS[result.status].name,
            "unified_return_status": f"SOLVER_RET_{_UNIFIED.get(result.status, 'UNKNOWN')}",
            "message": result.message,
            "iter_count": stats.iterations,
            "iterations": _columns(result.history),
            "n_call_nlp_f": stats.function_evaluations,
            "n_call_nlp_g": stats.function_evaluations,
            "n_call_nlp_grad": int(self.options.calc_lam_p and self._p.size > 0),
            "n_call_callback_fun": self._callbacks,
            "n_call_nlp_grad_f": stats.gradient_evaluations,
            "n_call_nlp_jac_g": stats.jacobian_evaluations,
            "n_call_nlp_hess_l": stats.hessian_evaluations,
            "n_call_total": 1,
            "t_wall_total": self._times[0],
            "t_proc_total": self._times[1],
            **_UNMEASURED_TIMES,
        }

    def _checked(self, inputs: Mapping[str, Any]) -> tuple[dict[str, Vector], Box, Box]:
        """The inputs as vectors for `problem`, and the bounds on x and on g."""
        try:
            given = {name: self.signature.vector(name, inputs.get(name)) for name in INPUTS}
            given["x0"] = finite_vector("x0", given["x0"])
            given["lam_g0"] = self.sign * finite_vector("lam_g0", given["lam_g0"])
            given["lam_x0"] *= self.sign
            box = as_box("lbx, ubx", (given["lbx"], given["ubx"]), self.graph.n)
            return given, box, as_box("lbg, ubg", (given["lbg"], given["ubg"]), self.graph.m)
        except ValueError as error:
            raise InputError(*error.args) from None

    def _solve(self, given: Mapping[str, Vector], box: Box, row_box: Box) -> Result:
        self._p, x0, y0 = given["p"], given["x0"], given["lam_g0"]
        guess = y0 if self.options.translation.warm_start is not False and y0.any() else None
        return self._solver.solve(self._p, x0=x0, y0=guess, bounds=box, constraint_bounds=row_box)

    def _lam_p(self, x: Vector, y: Vector) -> Any:
        """−∂L/∂p, or NaN where it does not exist."""
        if not (self._p.size and self.options.calc_lam_p):
            return np.zeros(self._p.size)
        try:
            return -self._parameter_gradient(x, self._p, y).full()
        except RuntimeError:
            return np.full(self._p.size, math.nan)

    @functools.cached_property
    def _parameter_gradient(self) -> Any:
        graph = self.graph
        gradient = ca.gradient(graph.f + ca.dot(graph.y, graph.g), graph.p)
        return ca.Function("parameter_gradient", [graph.x, graph.p, graph.y], [gradient])

    def _report_iteration(self, row: Iteration) -> bool:
        """Call `iteration_callback`. The multipliers are known only at the end."""
        if row.iteration % self.options.iteration_callback_step:
            return False
        graph, self._callbacks = self.graph, self._callbacks + 1
        f, g = (value.full() for value in graph.function("values")(row.x, self._p))
        unknown = (np.full(size, math.nan) for size in (graph.n, graph.m, graph.parameters))
        function = self.options.iteration_callback
        outputs = self.signature.outputs(row.x, f, g, *unknown)
        inputs = [v if function.numel_in(i) else ca.DM() for i, v in enumerate(outputs.values())]
        return bool(function.call(inputs)[0])
