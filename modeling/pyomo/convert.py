"""`from_pyomo`: a problem from a Pyomo model."""

import itertools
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

from alm import adapter, prox
from alm._kernels.circuit import Circuit
from alm._typing import Box, Vector
from alm._validation import finite_vector
from alm.modeling.external.functions import functions_of
from alm.modeling.pyomo import grey_boxes
from alm.modeling.pyomo.components import (
    Names,
    active,
    active_boxes,
    active_conditions,
    active_objective,
    check_supported,
    suffix_values,
)
from alm.modeling.pyomo.rows import add_condition, add_constraint, add_row, values_of
from alm.modeling.pyomo.walker import Walker
from alm.problem import Problem
from alm.prox.base import Regularizer
from alm.result import Result

BOUND_SLACK = 1e-8  # for a fixed variable, as in Pyomo's .nl writer


def from_pyomo(
    model: Any, *, regularizer: Regularizer | None = None, compile: bool = False
) -> "PyomoProblem":
    """Convert the active part of a Pyomo model or block.

    x holds the free variables that the model uses and g its constraints, both in the order of
    declaration, then the rows of grey boxes, and two rows for each complementarity condition.
    Mutable parameters and fixed variables become p. Integer variables are relaxed, with a warning.
    ``problem.load(result)`` writes a result back into the model.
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

    def __init__(
        self,
        model: Any,
        regularizer: Regularizer | None = None,
        compile: bool = False,
        *,
        bounds_in_p: bool = True,
        fold: bool = False,
    ) -> None:
        """Without `bounds_in_p`, mutable right-hand sides stay bounds, which `refresh` reads."""
        check_supported(model)
        self.model, self.objective = model, active_objective(model)
        self.constraints = active(model, pyo.Constraint)
        self._conditions, self._boxes = active_conditions(model), active_boxes(model)
        self._structure = self._structure_of(self.constraints, self._conditions, self._boxes)
        walker = Walker(fold)
        self._sides = [
            add_constraint(walker, row, constraint, bounds_in_p)
            for row, constraint in enumerate(self.constraints)
        ]
        self.box_rows = grey_boxes.add_boxes(walker, len(self._sides), self._boxes)
        self._sides += [(0.0, 0.0)] * len(self.box_rows)
        first, pairs = len(self._sides), len(self._conditions)
        self._intervals = [
            add_condition(walker, row, row + pairs, condition)
            for row, condition in enumerate(self._conditions, first)
        ]
        self._sides += [(None, None)] * (2 * pairs)
        if self.objective is not None:
            add_row(walker, -1, self.objective, (1.0, self.objective.expr))
        self.parameters, self._named = walker.parameters, list(walker.named.values())
        self.folded, self._texts = walker.folded, walker.externals.texts
        sides = itertools.chain(*self._sides, *self._intervals)  # a fixed variable may be one
        self._fixed = self.parameters + [s for s in sides if s.__class__ not in native_types]

        self._fixed_variables = [item for item in self._fixed if item.is_variable_type()]

        order = _declared_order(walker, model)
        self.variables = list(map(walker.unknowns.__getitem__, order.tolist()))
        self.maximize = self.objective is not None and self.objective.sense == pyo.maximize
        sizes = len(self.variables), len(self._sides), len(self.parameters)
        circuit = Circuit(walker.tape, *sizes, self.maximize, np.argsort(order).tolist())
        boxes = grey_boxes.boxes_of(
            self._boxes, len(self.constraints), self.variables, self.parameters
        )
        self._functions = functions_of(walker.tape, circuit, compile, boxes)
        self.regularizer = regularizer
        self.refresh()

    def load(self, result: Result) -> None:
        """Set the model's variables to `result.x`."""
        values = finite_vector("result.x", result.x, self.n).tolist()
        StaleFlagManager.mark_all_as_stale()
        for variable, value in zip(self.variables, values, strict=True):
            variable.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def refresh(self) -> None:
        """Read the numbers that may change without a new conversion."""
        _warn_of_integers(self.variables)
        paired = np.arange(len(self._sides) - 2 * len(self._conditions), len(self._sides))
        row_sets = [(paired, prox.Complementarity(*_box(self._intervals)))] if paired.size else []
        self._define(
            self._functions,
            x0=[0.0 if (x := variable.value) is None else x for variable in self.variables],
            p=finite_vector("p", values_of(self.parameters), None, Names(self.parameters)),
            bounds=_box([variable.bounds for variable in self.variables]),
            constraint_bounds=_box(self._sides),
            regularizer=self.regularizer,
            row_sets=row_sets,
            variable_names=Names(self.variables),
            constraint_names=Names(self.constraints + self.box_rows + 2 * self._conditions),
            maximize=self.maximize,
        )
        _check_fixed_values(self._fixed_variables)
        rows = len(self.constraints) + len(self.box_rows)
        adapter.give_scaling_factors(self, self._given_scaling(), rows)

    def _given_scaling(self) -> Vector | None:
        scaled = [self.objective, *self.constraints, *self.variables]
        factors = suffix_values(self.model, "scaling_factor", scaled)
        of_boxes = grey_boxes.scaling_factors(self._boxes)
        if factors is None and all(map(math.isnan, of_boxes)):
            return None
        factors = np.full(len(scaled), math.nan) if factors is None else factors
        return np.insert(factors, 1 + len(self.constraints), of_boxes)

    def describes(self, model: Any) -> bool:
        """Whether the model differs from the converted one only in what `refresh` reads."""
        if model is not self.model or active_objective(model) is not self.objective:
            return False
        check_supported(model)
        rows = active(model, pyo.Constraint)
        structure = self._structure_of(rows, active_conditions(model), active_boxes(model))
        return (
            len(structure) == len(self._structure)
            and all(map(operator.is_, structure, self._structure))
            and all(item.expr is held for item, held in self._named)
            and all(item(exception=False) == held for item, held in (*self.folded, *self._texts))
            and not any(variable.fixed for variable in self.variables)
            and all(item.is_fixed() for item in self._fixed)
            and bool(np.isfinite(values_of(self.parameters)).all())
        )

    def _structure_of(self, rows: list[Any], pairs: list[Any], boxes: list[Any]) -> list[Any]:
        """Pyomo never edits an expression in place, so any edit puts another object here."""
        goal = [] if self.objective is None else [self.objective.expr, self.objective.sense]
        held = [pair._args for pair in pairs] + [box.get_external_model() for box in boxes]
        ends = [getattr(box, side, None) for box in boxes for side in ("inputs", "outputs")]
        return [*goal, *rows, *[row.expr for row in rows], *pairs, *boxes, *held, *ends]

    def __reduce__(self) -> tuple[Any, ...]:
        state = {name: item for name, item in vars(self).items() if name not in _PYOMO_STATE}
        return adapter.blank, (), state


_PYOMO_STATE = {
    *("variables", "constraints", "parameters", "model", "objective", "_conditions"),
    *("_structure", "_sides", "_intervals", "_named", "folded", "_fixed", "_fixed_variables"),
    *("_boxes", "box_rows", "_texts"),
}


def _declared_order(walker: Walker, model: Any) -> Any:
    """The walker's numbers for the variables. Those that other blocks declare come last."""
    declared = walker.columns(active(model, pyo.Var))
    declared, is_foreign = declared[declared >= 0], np.ones(len(walker.unknowns), dtype=bool)
    is_foreign[declared] = False
    return np.concatenate((declared, np.flatnonzero(is_foreign)))


def _box(pairs: Sequence[tuple[Any, Any]]) -> Box:
    def side(index: int, missing: float) -> Vector:
        items = [missing if pair[index] is None else pair[index] for pair in pairs]
        return np.array(values_of(items), dtype=np.float64)

    return side(0, -math.inf), side(1, math.inf)


def _check_fixed_values(variables: Sequence[Any]) -> None:
    for variable in variables:
        if not variable.is_numeric_type():
            continue
        value, (lower, upper) = variable.value, variable.bounds
        below = lower is not None and value < lower - BOUND_SLACK
        if below or (upper is not None and value > upper + BOUND_SLACK):
            raise ValueError(
                f"{variable.name} is fixed at {value}, outside its bounds [{lower}, {upper}]"
            )


def _warn_of_integers(variables: Sequence[Any]) -> None:
    if integers := [variable for variable in variables if not variable.is_continuous()]:
        names = ", ".join(variable.name for variable in integers[:3])
        message = f"{len(integers)} integer variables are relaxed to continuous ones: {names}"
        warnings.warn(message + ", ..." * (len(integers) > 3), stacklevel=5)
