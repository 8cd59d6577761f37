"""The derivatives of a Pyomo model's solution, by component."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types

from alm._typing import Vector
from alm.interfaces.ampl.conventions import switch_signs
from alm.modeling.pyomo.convert import PyomoProblem
from alm.modeling.pyomo.slopes import slopes_of
from alm.result import Result
from alm.sensitivity.derivatives import Change, Sensitivity


class ModelSensitivity:
    """What the solver's `sensitivity` returns. Each derivative is computed when first asked for.

    An indexed component or a list gives an axis of the answer, in the order of its members.
    It stays valid when the variables and parameters get new values.
    """

    def __init__(self, problem: PyomoProblem, result: Result, sensitivity: Sensitivity) -> None:
        self._problem, self._result, self._sensitivity = problem, result, sensitivity
        numbers = [*result.x.tolist(), *problem.p.tolist()]
        self._values = dict(
            zip(map(id, problem.variables + problem.parameters), numbers, strict=True)
        )
        self._columns, self._rows, self._parameters = (
            {id(item): i for i, item in enumerate(items)}
            for items in (problem.variables, problem.constraints, problem.parameters)
        )
        self._changes: dict[int, tuple[Any, Change]] = {}
        self._bound_slopes = self._slopes_of_bounds()

    def derivative(self, of: Any, by: Any) -> Any:
        """Of variables, the objective or expressions, by mutable parameters or fixed variables."""
        return self._table(self._of_values, of, by)

    def dual_derivative(self, of: Any, by: Any) -> Any:
        """Of the duals of constraints, with the signs of the suffix `dual`."""
        return self._table(self._of_duals, of, by)

    def inverse_reduced_hessian(self, variables: Any) -> Vector:
        """The covariance of these variables, if the objective is half a sum of squared z-scores."""
        members = members_of(variables)
        for item in members:
            if id(item) not in self._columns:
                raise ValueError(f"{item} is not one of the free variables of the solve")
        return self._sensitivity.inverse_reduced_hessian([self._columns[id(v)] for v in members])

    def _table(self, entries: Any, of: Any, by: Any) -> Any:
        rows, columns = members_of(of), members_of(by)
        table = entries(rows, [(item, self._change(item)) for item in columns])
        shape = [len(items) for items, given in ((rows, of), (columns, by)) if _is_many(given)]
        return table.reshape(shape) if shape else table.item()

    def _of_values(self, items: list[Any], changes: list[tuple[Any, Change]]) -> Vector:
        for item in items:
            if not getattr(item, "is_numeric_type", bool)():
                raise TypeError(
                    f"{item} has no value to differentiate: for a dual use dual_derivative"
                )
        is_goal = np.array([item is self._problem.objective for item in items], dtype=bool)
        # A variable that the solve did not use may have no value, and its own slope needs none.
        unset = {id(v): 0.0 for v in items if v.is_variable_type() and v.value is None}
        others = [0.0 if item is self._problem.objective else item for item in items]
        leaves, slopes = slopes_of(others, unset | self._values)
        moving = [k for k, leaf in enumerate(leaves) if id(leaf) in self._columns]
        columns = [self._columns[id(leaves[k])] for k in moving]
        if self._sensitivity.undetermined.size:
            self._sensitivity.require_determined(columns)
        by_x, table = slopes[:, moving], np.empty((len(items), len(changes)))
        for j, (by, change) in enumerate(changes):
            table[:, j] = by_x @ change.x[columns] + _column(leaves, slopes, by)
            table[is_goal, j] = change.f
        return table

    def _of_duals(self, items: list[Any], changes: list[tuple[Any, Change]]) -> Vector:
        for item in items:
            if id(item) not in self._rows:
                raise ValueError(f"{item} is not one of the active constraints of the solve")
        rows = [self._rows[id(item)] for item in items]
        return switch_signs(self._problem, np.array([each.y[rows] for _, each in changes]).T)

    def _change(self, by: Any) -> Change:
        if id(by) not in self._changes:
            self._check(by)
            problem = self._problem
            p, sides = np.zeros(problem.p.size), self._moves_of_bounds(by)
            if (j := self._parameters.get(id(by))) is not None:
                p[j] = 1.0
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

    def _moves_of_bounds(self, by: Any) -> Vector:
        """The slopes of the lower and of the upper bounds, of the variables and then the rows."""
        problem, (places, leaves, slopes) = self._problem, self._bound_slopes
        sides = np.zeros((problem.n + problem.m, 2))
        sides.flat[places] = _column(leaves, slopes, by)
        multipliers = np.r_[self._result.z, self._result.y]
        is_held = np.column_stack((multipliers < 0, multipliers > 0))
        for i in np.flatnonzero((is_held & ~np.isfinite(sides)).any(axis=1)).tolist():
            name = (problem.variables + problem.constraints)[i].name
            raise ValueError(f"the active bound of {name} has no derivative by {by.name}")
        return np.where(np.isfinite(sides), sides, 0.0).T

    def _slopes_of_bounds(self) -> tuple[list[int], list[Any], Any]:
        pairs = [(variable.lower, variable.upper) for variable in self._problem.variables]
        pairs += [row.to_bounded_expression()[::2] for row in self._problem.constraints]
        bounds = [bound for pair in pairs for bound in pair]
        places = [k for k, bound in enumerate(bounds) if bound.__class__ not in native_types]
        return places, *slopes_of([bounds[k] for k in places], self._values)


def _column(leaves: list[Any], slopes: Any, by: Any) -> Any:
    return slopes[:, [k for k, leaf in enumerate(leaves) if leaf is by]].sum(axis=1)


def _is_many(given: Any) -> bool:
    return given.is_indexed() if hasattr(given, "is_indexed") else isinstance(given, Iterable)


def members_of(given: Any) -> list[Any]:
    if isinstance(given, str):
        raise TypeError(f"expected a Pyomo component, not the name {given!r}")
    if not _is_many(given):
        return [given]
    items = given.values() if hasattr(given, "is_indexed") else given
    return [member for item in items for member in members_of(item)]
