"""What Pyomo's tools ask of sIPOPT and of IPOPT's barrier, from `Solver.sensitivity`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo

from alm.interfaces.ampl.conventions import switch_signs
from alm.interfaces.pyomo.as_ipopt import AsLegacyIpopt
from alm.interfaces.pyomo.sensitivity import members_of

_STEP_SUFFIXES = ("sens_state_1", "sens_state_value_1", "sens_init_constr", "sens_sol_state_1")


class AsSipopt(AsLegacyIpopt):
    """With `run_sens`, the suffix `sens_sol_state_1` gets the first-order estimate of a solution.

    Each parameter is a variable that a row sets. Suffixes pair the two, and give the new value.
    """

    name = type = "ipopt_sens"

    def solve(self, model: Any, **arguments: Any) -> Any:
        options = dict(arguments.pop("options", None) or {})
        wanted = str(options.get("run_sens", self.options.run_sens)).lower() == "yes"
        results = super().solve(model, options=options | {"run_sens": None}, **arguments)
        if wanted and pyo.check_optimal_termination(results):
            self._estimate(model)
        return results

    def _estimate(self, model: Any) -> None:
        for name in _STEP_SUFFIXES:
            if not isinstance(model.component(name), pyo.Suffix):
                raise ValueError(f"run_sens needs the suffix {name}")
        problem, result, sensitivity = self._session.sensitivity()
        x = dict(zip(map(id, problem.variables), result.x.tolist(), strict=True))
        steps = {
            number: pyo.value(model.sens_state_value_1[variable]) - x[id(variable)]
            for variable, number in model.sens_state_1.items()
        }
        moves = np.array(
            [steps.get(model.sens_init_constr.get(c), 0.0) for c in problem.constraints]
        )
        change = sensitivity.change(constraint_bounds=(moves, moves), name="sens_state_value_1")
        duals = switch_signs(problem, result.y + change.y)
        model.sens_sol_state_1.clear()
        model.sens_sol_state_1.update(
            zip(problem.variables, (result.x + change.x).tolist(), strict=True)
        )
        model.sens_sol_state_1.update(zip(problem.constraints, duals.tolist(), strict=True))


def inv_reduced_hessian_barrier(
    model: Any,
    independent_variables: Any,
    bound_tolerance: float = 1e-6,
    solver_options: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> tuple[Any, Any]:
    """Pyomo's own divides by the gaps to the bounds, which are exactly zero here."""
    solver = AsLegacyIpopt()
    results = solver.solve(model, tee=tee, options=solver_options)
    if not pyo.check_optimal_termination(results):
        return results, None
    for variable in (variables := members_of(independent_variables)):
        gaps = (abs(variable.value - bound) for bound in variable.bounds if bound is not None)
        if min(gaps, default=np.inf) <= bound_tolerance:
            raise ValueError(f"the independent variable {variable.name} ends near its bound")
    return results, solver.sensitivity().inverse_reduced_hessian(variables)
