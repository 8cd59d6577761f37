"""Hand a result to Pyomo's variables and suffixes."""

from collections.abc import Iterable, Sequence
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader

from alm._typing import Vector
from alm.interfaces.ampl.conventions import switch_signs, variable_suffixes
from alm.modeling.pyomo.convert import PyomoProblem
from alm.result import Result


class Loader(SolutionLoader):  # type: ignore[misc]
    """It stays valid after later solves."""

    def __init__(self, problem: PyomoProblem, result: Result) -> None:
        self._pyomo_model, self._problem, self._result = problem.model, problem, result

    def get_number_of_solutions(self) -> int:
        return 1

    def load_vars(self, vars_to_load: Iterable[Any] | None = None) -> None:
        if vars_to_load is None:
            self._problem.load(self._result)
        else:
            super().load_vars(vars_to_load)

    def get_vars(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        return _select(self._problem.variables, self._result.x, vars_to_load)

    def get_duals(self, cons_to_load: Iterable[Any] | None = None) -> dict[Any, float]:
        duals = switch_signs(self._problem, self._result.y)
        return dict(_select(self._problem.constraints, duals, cons_to_load).items())

    def get_reduced_costs(self, vars_to_load: Iterable[Any] | None = None) -> Any:
        costs = switch_signs(self._problem, self._result.z)
        return _select(self._problem.variables, costs, vars_to_load)

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        if "dual" in suffixes:
            suffixes["dual"].update(self.get_duals())
            duals = switch_signs(self._problem, self._result.y)[len(self._problem.constraints) :]
            for row, dual in zip(self._problem.box_rows, duals.tolist(), strict=False):
                suffixes["dual"].setdefault(row.block, {})[row.name] = dual
        for name, values in variable_suffixes(self._problem, self._result).items():
            if name in suffixes:
                suffixes[name].update(_select(self._problem.variables, values, None))


def _select(components: Sequence[Any], values: Vector, wanted: Iterable[Any] | None) -> Any:
    """Components that the solve did not use are left out."""
    every = ComponentMap(zip(components, values.tolist(), strict=False))
    if wanted is None:
        return every
    return ComponentMap((item, every[item]) for item in wanted if item in every)
