"""A converted model and its solver, kept from one solve to the next."""

from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from alm._typing import Vector
from alm.interfaces.ampl.conventions import switch_signs
from alm.modeling.pyomo.components import suffix_values
from alm.modeling.pyomo.convert import PyomoProblem
from alm.result import Result, Status
from alm.solver import Solver

_LIMITS = (Status.MAX_ITER, Status.MAX_TIME, Status.INTERRUPTED)


class Session:
    def __init__(self) -> None:
        self.problem: PyomoProblem | None = None
        self.solver: Solver | None = None
        self._options: dict[str, Any] = {}

    def follow(self, model: Any) -> PyomoProblem:
        """Read the model's numbers again. Convert it only if its structure has changed."""
        with PauseGC():
            if self.problem is not None and self.problem._describes(model):
                self.problem._refresh()
            else:
                self.problem = self.solver = None
                self.problem = PyomoProblem(model, None, False, bounds_in_p=False)
        return self.problem

    def solve(
        self, problem: PyomoProblem, options: dict[str, Any], warm_start: bool | None
    ) -> Result:
        """Start at the model's values. If they are the last solution, reuse its multipliers."""
        last = self.solver.last_result if self.solver else None
        if self.solver is None or options != self._options:
            self.solver, self._options = Solver(problem, **options), options
        y0 = _dual_start(problem) if warm_start else None
        continues = last is not None and last.success and np.array_equal(last.x, problem.x0)
        if not continues or warm_start is False:
            return self.solver.solve(y0=y0)
        result = self.solver.solve(y0=y0, warm=last)
        if result.success or result.status in _LIMITS:
            return result
        # The old penalties and scaling may not suit the new numbers.
        if (limit := options.get("max_time")) is not None:
            self._options = {**options, "max_time": max(0.0, limit - result.stats.solve_time)}
            self.solver = Solver(problem, **self._options)
        return self.solver.solve(y0=y0)


def _dual_start(problem: PyomoProblem) -> Vector | None:
    duals = suffix_values(problem._model, "dual", problem.constraints)
    if duals is None:
        return None
    y0 = np.zeros(problem.m)
    y0[: duals.size] = switch_signs(problem, np.nan_to_num(duals))
    return y0
