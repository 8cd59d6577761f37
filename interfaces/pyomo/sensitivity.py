"""The derivatives of a Pyomo model's solution, by component."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.calculus.derivatives import Modes, differentiate
from pyomo.core.expr.visitor import identify_variables

from alm._typing import Vector
from alm.interfaces.ampl.conventions import switch_signs
from alm.modeling.pyomo.convert import PyomoProblem
from alm.sensitivity.derivatives import Change, Sensitivity


class ModelSensitivity:
    """What the solver's `sensitivity` returns. Each derivative is computed when first asked for.

    An indexed component or a list gives an axis of the answer, in the order of its members.
    Ask before changing the model: expressions and bounds are differentiated as they stand.
    """

    def __init__(self, problem: PyomoProblem, sensitivity: Sensitivity) -> None:
        self._problem, self._sensitivity = problem, sensitivity
        self._columns, self._rows, self._parameters = (
            {id(item): i for i, item in enumerate(items)}
            for items in (problem.variables, problem.constraints, problem.parameters)
        )
        self._changes: dict[int, tuple[Any, Change]] = {}
        self._bound_slopes: list[tuple[int, int, Any]] | None = None

    def derivative(self, of: Any, by: Any) -> Any:
        """Of variables, the objective or expressions, by mutable parameters or fixed variables."""
        return self._table(self._of_value, of, by)

    def dual_derivative(self, of: Any, by: Any) -> Any:
        """Of the duals of constraints, with the signs of the suffix `dual`."""
        return self._table(self._of_dual, of, by)

    def inverse_reduced_hessian(self, variables: Any) -> Vector:
        """The covariance of these variables, if the objective is half a sum of squared z-scores."""
        members = members_of(variables)
        for item in members:
            if id(item) not in self._columns:
                raise ValueError(f"{item} is not one of the free variables of the solve")
        return self._sensitivity.inverse_reduced_hessian([self._columns[id(v)] for v in members])

    def _table(self, entry: Any, of: Any, by: Any) -> Any:
        rows, columns = members_of(of), members_of(by)
        changes = [(item, self._change(item)) for item in columns]
        table = np.array([[entry(row, *change) for change in changes] for row in rows], dtype=float)
        shape = [len(items) for items, given in ((rows, of), (columns, by)) if _is_many(given)]
        return table.reshape(shape) if shape else table.item()

    def _of_value(self, item: Any, by: Any, change: Change) -> float:
        if (column := self._columns.get(id(item))) is not None:
            return float(self._of_variables([column], change)[0])
        if item is self._problem.objective:
            return change.f
        if not getattr(item, "is_numeric_type", bool)():
            raise TypeError(f"{item} has no value to differentiate: for a dual use dual_derivative")
        moving = [v for v in identify_variables(item) if id(v) in self._columns]
        columns = [self._columns[id(v)] for v in moving]
        direct, *slopes = slopes_of(item, [by, *moving])
        return direct + float(np.dot(slopes, self._of_variables(columns, change)))

    def _of_variables(self, columns: list[int], change: Change) -> Vector:
        if self._sensitivity.undetermined.size:
            self._sensitivity.require_determined(columns)
        return change.x[columns]

    def _of_dual(self, item: Any, by: Any, change: Change) -> float:
        if (row := self._rows.get(id(item))) is None:
            raise ValueError(f"{item} is not one of the active constraints of the solve")
        return float(switch_signs(self._problem, change.y[row : row + 1])[0])

    def _change(self, by: Any) -> Change:
        if id(by) not in self._changes:
            self._check(by)
            problem = self._problem
            p, sides = np.zeros(problem.p.size), np.zeros((2, problem.n + problem.m))
            if (j := self._parameters.get(id(by))) is not None:
                p[j] = 1.0
            for side, i, bound in self._varying_bounds():
                sides[side, i] = slopes_of(bound, [by])[0]
            box, row_box = (tuple(part) for part in np.hsplit(sides, [problem.n]))
            change = self._sensitivity.change(
                p, bounds=box, constraint_bounds=row_box, name=by.name
            )
            self._changes[id(by)] = by, change  # which keeps its identity from being reused
        return self._changes[id(by)][1]

    def _check(self, by: Any) -> None:
        kind = getattr(by, "ctype", None)
        is_mutable = kind is pyo.Param and by.parent_component().mutable
        if not is_mutable and not (kind is pyo.Var and by.fixed and id(by) not in self._columns):
            raise ValueError(
                f"cannot differentiate by {by}: it must be a Param with mutable=True, "
                "or a variable that was fixed in the solve"
            )
        if any(item is by for item, _ in self._problem.folded):
            raise ValueError(f"cannot differentiate by {by}: it switches off an undefined term")

    def _varying_bounds(self) -> list[tuple[int, int, Any]]:
        """The side, the index among variables and rows, and the expression of each."""
        if self._bound_slopes is None:
            pairs = [(variable.lower, variable.upper) for variable in self._problem.variables]
            pairs += [row.to_bounded_expression()[::2] for row in self._problem.constraints]
            self._bound_slopes = [
                (side, i, bound)
                for i, pair in enumerate(pairs)
                for side, bound in enumerate(pair)
                if bound.__class__ not in native_types
            ]
        return self._bound_slopes


def slopes_of(expression: Any, leaves: list[Any]) -> list[float]:
    if not expression.is_expression_type():
        return [float(expression is leaf) for leaf in leaves]
    return list(differentiate(expression, wrt_list=leaves, mode=Modes.reverse_numeric))


def _is_many(given: Any) -> bool:
    return given.is_indexed() if hasattr(given, "is_indexed") else isinstance(given, Iterable)


def members_of(given: Any) -> list[Any]:
    if isinstance(given, str):
        raise TypeError(f"expected a Pyomo component, not the name {given!r}")
    if not _is_many(given):
        return [given]
    items = given.values() if hasattr(given, "is_indexed") else given
    return [member for item in items for member in members_of(item)]
