"""A converted model and its solver, kept from one solve to the next."""

import pickle
import time
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from alm import adapter
from alm._typing import Vector
from alm.interfaces.ampl.conventions import switch_signs
from alm.modeling.pyomo.components import suffix_values
from alm.modeling.pyomo.convert import PyomoProblem
from alm.result import Iteration, Result, Status
from alm.sensitivity.derivatives import Sensitivity
from alm.solver import Solver

_LIMITS = (Status.MAX_ITER, Status.MAX_TIME, Status.INTERRUPTED)
_BREAKDOWNS = (Status.EVALUATION_ERROR, Status.STALLED)


class Session:
    def __init__(self) -> None:
        self.problem: PyomoProblem | None = None
        self.solver: Solver | None = None
        self.last_result: Result | None = None
        self._callback: Any = None
        self._built_for: tuple[dict[str, Any], bytes] | None = None

    def follow(self, model: Any) -> None:
        """Read the model's numbers again. Convert it only if its structure has changed."""
        with PauseGC():
            if self.problem is not None and self.problem.describes(model):
                self.problem.refresh()
            else:
                self._convert(model, fold=False)

    def solve(
        self, options: dict[str, Any], warm_start: bool | None
    ) -> tuple[PyomoProblem, Result]:
        """Start at the model's values. If they are the last solution, reuse its multipliers."""
        problem, started = self.problem, time.perf_counter()
        assert problem is not None
        self._callback = options.get("callback")
        if self._callback is not None:  # it may be new at every solve, which needs no new solver
            options = {**options, "callback": self._report}
        last = self.solver.last_result if self.solver else None
        y0 = _dual_start(problem) if warm_start else None

        def again(problem: PyomoProblem) -> Result:
            if (limit := options.get("max_time")) is None:
                return self._run(problem, options, y0=y0)
            left = max(0.0, started + limit - time.perf_counter())
            return self._run(problem, {**options, "max_time": left}, y0=y0)

        continues = last is not None and last.success and np.array_equal(last.x, problem.x0)
        warm = last if continues and warm_start is not False else None
        result = self._run(problem, options, y0=y0, warm=warm)
        if warm is not None and not result.success and result.status not in _LIMITS:
            result = again(problem)  # the old penalties and scaling may not suit the new numbers
        # A term that a parameter switches off may be undefined. Other solvers never see it.
        if result.status in _BREAKDOWNS and not problem.folded and np.isin(problem.p, (0, 1)).any():
            problem = self._convert(problem.model, fold=True)
            result = again(problem)
        return problem, result

    def sensitivity(self) -> tuple[PyomoProblem, Result, Sensitivity]:
        """Of the latest solve, with no derivative computed yet."""
        if self.problem is None or self.solver is None or self.last_result is None:
            raise ValueError("sensitivities need a solution: solve a model with this solver first")
        return self.problem, self.last_result, self.solver.sensitivity(self.last_result, [])

    def _convert(self, model: Any, fold: bool) -> PyomoProblem:
        self.problem = self.solver = None
        self.problem = PyomoProblem(model, bounds_in_p=False, fold=fold)
        return self.problem

    def _run(self, problem: PyomoProblem, options: dict[str, Any], **start: Any) -> Result:
        # A solver reads bounds and parameters at every solve, but its row sets only once.
        needs = options, pickle.dumps(adapter.row_sets(problem))
        if self.solver is None or needs != self._built_for:
            self.solver, self._built_for = Solver(problem, **options), needs
        self.solver.last_result = None
        try:
            return self.solver.solve(**start)
        finally:
            self.last_result = self.solver.last_result

    def _report(self, row: Iteration) -> object:
        return self._callback(row)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts afresh, since it will meet another copy of the model."""
        return Session, ()


def _dual_start(problem: PyomoProblem) -> Vector | None:
    duals = suffix_values(problem.model, "dual", problem.constraints)
    if duals is None:
        return None
    y0 = np.zeros(problem.m)
    y0[: duals.size] = switch_signs(problem, np.nan_to_num(duals))
    return y0
