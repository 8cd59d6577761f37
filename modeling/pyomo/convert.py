"""`from_pyomo`: a problem from a Pyomo model."""

import math
import operator
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.common.numeric_types import native_types
from pyomo.core.staleflag import StaleFlagManager

from alm._typing import Box, Vector
from alm._validation import finite_vector
from alm.modeling.pyomo.components import Names, active, active_objective, check_supported
from alm.modeling.pyomo.walker import Walker
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.result import Result


def from_pyomo(
    model: Any, *, regularizer: Regularizer | None = None, compile: bool = False
) -> "PyomoProblem":
    """Convert the active part of a Pyomo model or block.

    x holds the free variables that the model uses and g its constraints, both in the order of
    declaration. Mutable parameters and fixed variables become p. Integer variables are relaxed,
    with a warning. ``problem.load(result)`` writes a result back into the model.
    """
    with PauseGC():  # each collection would visit the whole model, and find nothing
        return PyomoProblem(model, regularizer, compile)


class PyomoProblem(Problem):
    """A problem that knows its Pyomo components. A pickled copy is a plain `alm.Problem`.

    Attributes
    ----------
    variables, constraints, parameters
        The components behind the entries of x, of g and y, and of p.
    """

    def __init__(self, model: Any, regularizer: Regularizer | None, compile: bool) -> None:
        check_supported(model)
        self._model, self._objective = model, active_objective(model)
        self.constraints = active(model, pyo.Constraint)
        self._structure = self._current_structure(self.constraints)
        walker = Walker()
        self._sides = [
            _add_constraint(walker, *numbered) for numbered in enumerate(self.constraints)
        ]
        if self._objective is not None:
            _add_row(walker, -1, self._objective, (1.0, self._objective.expr))
        self.parameters, self._named = walker.parameters, list(walker.named.values())

        columns = [walker.columns.get(id(item)) for item in active(model, pyo.Var)]
        order = dict.fromkeys([*columns, *range(len(walker.variables))])
        self.variables = [walker.variables[column] for column in order if column is not None]
        position = np.argsort([column for column in order if column is not None])
        maximize = self._objective is not None and self._objective.sense == pyo.maximize
        sizes = len(self.variables), len(self.constraints), len(self.parameters)
        self._define(
            walker.model.graph(*sizes, maximize, compile, position),
            **self._current_data(),
            regularizer=regularizer,
            variable_names=Names(self.variables),
            constraint_names=Names(self.constraints),
            maximize=maximize,
        )

    def load(self, result: Result) -> None:
        """Set the model's variables to `result.x`."""
        values = finite_vector("result.x", result.x, self.n).tolist()
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def _current_data(self) -> dict[str, Any]:
        """The numbers that may change without a new conversion, as keywords for a solve."""
        _warn_of_integers(self.variables)
        start = [0.0 if (x := variable.value) is None else x for variable in self.variables]
        return {
            "x0": start,
            "p": finite_vector("p", _values(self.parameters), None, Names(self.parameters)),
            "bounds": _box([variable.bounds for variable in self.variables]),
            "constraint_bounds": _box(self._sides),
        }

    def _describes(self, model: Any) -> bool:
        """Whether the model differs from the converted one in `_current_data` at most."""
        if model is not self._model or active_objective(model) is not self._objective:
            return False
        check_supported(model)
        structure = self._current_structure(active(model, pyo.Constraint))
        return (
            len(structure) == len(self._structure)
            and all(map(operator.is_, structure, self._structure))
            and all(item.expr is held for item, held in self._named)
            and not any(variable.fixed for variable in self.variables)
            and all(item.is_fixed() for item in self.parameters)
            and bool(np.isfinite(_values(self.parameters)).all())
        )

    def _current_structure(self, constraints: list[Any]) -> list[Any]:
        """Pyomo never edits an expression in place, so any edit puts another object here."""
        goal = [] if self._objective is None else [self._objective.expr, self._objective.sense]
        return [*goal, *constraints, *(constraint.expr for constraint in constraints)]

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: item for name, item in vars(self).items() if name not in _PYOMO_STATE}
        return Problem._blank, (), state


_PYOMO_STATE = {
    *("variables", "constraints", "parameters"),
    *("_model", "_objective", "_structure", "_sides", "_named"),
}


def _add_row(walker: Walker, row: int, owner: Any, *parts: tuple[float, Any]) -> None:
    try:
        walker.add_row(row, *parts)
    except ValueError as error:
        raise ValueError(f"{owner.name}: {error}") from None


def _add_constraint(walker: Walker, row: int, constraint: Any) -> tuple[Any, Any]:
    """Returns the row's bounds. A single mutable bound joins the row, so that p moves it."""
    lower, body, upper = constraint.to_bounded_expression()
    side = upper if lower is None else lower
    is_single = lower is None or upper is None or lower is upper
    if is_single and side.__class__ not in native_types and math.isfinite(_values([side])[0]):
        _add_row(walker, row, constraint, (1.0, body), (-1.0, side))
        return None if lower is None else 0.0, None if upper is None else 0.0
    _add_row(walker, row, constraint, (1.0, body))
    return lower, upper


def _values(items: Sequence[Any]) -> list[float]:
    values = [item if item.__class__ in native_types else item(exception=False) for item in items]
    for item, value in zip(items, values, strict=True):
        if value is None:
            raise ValueError(f"{item} has no value")
    return values


def _box(pairs: Sequence[tuple[Any, Any]]) -> Box:
    def side(index: int, missing: float) -> Vector:
        items = [missing if pair[index] is None else pair[index] for pair in pairs]
        return np.array(_values(items), dtype=np.float64)

    return side(0, -math.inf), side(1, math.inf)


def _warn_of_integers(variables: Sequence[Any]) -> None:
    if integers := [variable for variable in variables if not variable.is_continuous()]:
        names = ", ".join(variable.name for variable in integers[:3])
        message = f"{len(integers)} integer variables are relaxed to continuous ones: {names}"
        warnings.warn(message + ", ..." * (len(integers) > 3), stacklevel=5)
