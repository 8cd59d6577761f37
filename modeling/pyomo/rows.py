"""Turn Pyomo's constraints and complementarity conditions into rows."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.core.expr as pe
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.numvalue import is_fixed

from alm.modeling.pyomo.walker import Walker

Parts = tuple[tuple[float, Any], ...]  # a sum of factors times expressions

# The bounds on the left side less the right one.
_TWO_SIDED = {pe.EqualityExpression: (0.0, 0.0), pe.InequalityExpression: (None, 0.0)}


def add_row(walker: Walker, row: int, owner: Any, *parts: tuple[float, Any]) -> None:
    try:
        for factor, expression in parts:
            walker.add(row, factor, expression)
    except ValueError as error:
        raise ValueError(f"{owner.name}: {error}") from None


def add_constraint(walker: Walker, row: int, constraint: Any, bounds_in_p: bool) -> tuple[Any, Any]:
    """Returns the row's bounds. A single mutable bound may join the row, so that p moves it."""
    if hasattr(constraint, "_complementarity"):  # as a plain row it would lose its condition
        raise ValueError(f"{constraint.name}: leave out the transformation mpec.nl")
    relation = constraint.expr
    if relation.__class__ in _TWO_SIDED:  # Pyomo would build the difference, which takes longer
        left, right = relation.args
        if _may_vary(right) and _may_vary(left):
            add_row(walker, row, constraint, (1.0, left), (-1.0, right))
            return _TWO_SIDED[relation.__class__]
    lower, body, upper = constraint.to_bounded_expression()
    side = upper if lower is None else lower
    is_single = lower is None or upper is None or lower is upper
    is_mutable = side.__class__ not in native_types
    if bounds_in_p and is_single and is_mutable and math.isfinite(values_of([side])[0]):
        add_row(walker, row, constraint, (1.0, body), (-1.0, side))
        return None if lower is None else 0.0, None if upper is None else 0.0
    add_row(walker, row, constraint, (1.0, body))
    return lower, upper


def _may_vary(item: Any) -> bool:
    return item.__class__ not in native_types and bool(item.is_potentially_variable())


def add_condition(walker: Walker, row_a: int, row_b: int, condition: Any) -> tuple[Any, Any]:
    """Write the pair as `alm.prox.Complementarity` wants it. Returns the bounds on a."""
    (a, lower, upper), (b, *other) = sorted(map(_side, condition._args), key=_freedom)
    if lower is upper is not None:  # beside an equation, the other side is free
        b, other = (), [None, None]
    if sum(bound is not None for bound in (lower, upper, *other)) != 2:
        raise ValueError(f"{condition.name}: a complementarity needs exactly two finite bounds")
    add_row(walker, row_a, condition, *a)
    add_row(walker, row_b, condition, *b)
    return lower, upper


def _side(side: Any) -> tuple[Parts, Any, Any]:
    """One side of a condition as an expression and its bounds. An inequality becomes ≥ 0."""
    if isinstance(side, pe.RangedExpression):
        lower, body, upper = side.args
        if lower is None and upper is None:
            return _side(body)
        if lower is None or upper is None:
            return _side(body <= upper if lower is None else lower <= body)
        if not (is_fixed(lower) and is_fixed(upper)):
            raise ValueError(f"the bounds of {side} must not vary")
        return ((1.0, body),), lower, upper
    if isinstance(side, pe.InequalityExpression | pe.EqualityExpression):
        zero, (left, right) = 0.0, side.args
        is_equation = isinstance(side, pe.EqualityExpression)
        return ((1.0, right), (-1.0, left)), zero, zero if is_equation else None
    return ((1.0, side),), None, None


def _freedom(side: tuple[Parts, Any, Any]) -> int:
    """Equations sort first, then ranges, inequalities and free expressions."""
    _, lower, upper = side
    return (lower is None) + (upper is None) - (lower is upper is not None)


def values_of(items: Sequence[Any]) -> list[float]:
    return [item if item.__class__ in native_types else _value(item) for item in items]


def _value(item: Any) -> float:
    try:
        return float(item(exception=False))
    except (ArithmeticError, TypeError, ValueError):
        raise ValueError(f"{item} has no value, or none that is a real number") from None
