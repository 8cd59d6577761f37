"""A result in the forms that `model.solutions` reads and keeps."""

from collections.abc import Iterator
from typing import Any

from pyomo.core.base.PyomoModel import ModelSolution, ModelSolutions
from pyomo.core.expr.symbol_map import SymbolMap

from alm.interfaces.ampl.conventions import switch_signs, variable_suffixes
from alm.modeling.pyomo.convert import PyomoProblem
from alm.result import Result


class Entries:
    """The value and the duals of each component."""

    def __init__(self, problem: PyomoProblem, result: Result) -> None:
        self._tables = {
            "variable": (
                problem.variables,
                {"Value": result.x, **variable_suffixes(problem, result)},
            ),
            "constraint": (problem.constraints, {"Dual": switch_signs(problem, result.y)}),
        }

    def __iter__(self) -> Iterator[tuple[str, Any, dict[str, float]]]:
        for kind, (components, columns) in self._tables.items():
            rows = zip(components, *(column.tolist() for column in columns.values()), strict=False)
            for component, *values in rows:
                yield kind, component, dict(zip(columns, values, strict=True))


def attach_solution(legacy: Any, entries: Entries, status: Any) -> None:
    """For `model.solutions.load_from`."""
    solution, symbols = legacy.solution.add(), SymbolMap()
    solution.status, solution.message = status, legacy.solver.message
    for i, (kind, component, values) in enumerate(entries):
        symbols.addSymbol(component, symbol := f"{kind[0]}{i}")
        getattr(solution, kind)[symbol] = values
    legacy._smap_id, legacy._smap = id(symbols), symbols


def keep_solution(model: Any, entries: Entries, status: Any, message: str) -> None:
    """For `model.solutions.store_to`, and so for the command `pyomo solve`. A block keeps none."""
    kept: Any = getattr(model, "solutions", None)
    if isinstance(kept, ModelSolutions):
        kept.clear(clear_symbol_maps=False)
        kept.solutions.append(_LateSolution(entries, status, message))
        kept.index = 0


class _LateSolution(ModelSolution):  # type: ignore[misc]
    """Few scripts read it, and a dictionary for each component can take as long as the solve."""

    def __init__(self, entries: Entries, status: Any, message: str) -> None:
        super().__init__()
        self.status, self.message = status, message
        self._unread, self._empty = entries, self.__dict__.pop("_entry")

    def __getattr__(self, name: str) -> Any:
        if name == "_entry":
            self._entry = self._empty
            for kind, component, values in self.__dict__.pop("_unread"):
                self._entry[kind][id(component)] = component, values
        return super().__getattr__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelSolution, (), self.__getstate__()
