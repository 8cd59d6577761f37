"""Put Pyomo expressions on a tape. A kernel does the walking, and asks here what it meets."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyomo.core.expr as pe
from pyomo.common.numeric_types import native_types, value

from alm._kernels.tape import Op, Tape
from alm._kernels.trees import Kind, TreeWalker
from alm.modeling.pyomo.externals import Externals
from alm.modeling.tape.branches import Conditionals, extremum
from alm.modeling.tape.compounds import fold, log10

_FUNCTIONS = {
    name: Op[name.upper()]
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        *("asinh", "acosh", "atanh", "exp", "log", "sqrt", "floor", "ceil", "fabs"),
    )
}
_KINDS: dict[type, int] = {
    pe.SumExpression: Op.SUM,
    pe.PowExpression: Op.POW,
    pe.ProductExpression: Op.MUL,
    pe.DivisionExpression: Op.DIV,
    pe.NegationExpression: Op.NEG,
    pe.AbsExpression: Op.FABS,
    pe.EqualityExpression: Op.EQ,
    pe.relational_expr.NotEqualExpression: Op.NE,
    pe.NotExpression: Op.NOT,
    pe.UnaryFunctionExpression: Kind.FUNCTION,
    **dict.fromkeys(
        (pe.Expr_ifExpression, pe.InequalityExpression, pe.RangedExpression), Kind.COMPOUND
    ),
    pe.ExternalFunctionExpression: Kind.COMPOUND,
}
_FOLDS: dict[type, Callable[..., int]] = {
    pe.numeric_expr.MinExpression: partial(extremum, Op.FMIN),
    pe.numeric_expr.MaxExpression: partial(extremum, Op.FMAX),
    pe.AndExpression: partial(fold, Op.AND),
    pe.OrExpression: partial(fold, Op.OR),
}


class Walker(TreeWalker):
    """Numbers the variables and parameters as it meets them.

    Parameters are whatever may change between solves: mutable parameters and fixed variables.
    With `fold`, those now at 0 or 1 become constants, so that p·log x drops out for p = 0.
    """

    def __init__(self, fold: bool) -> None:
        self.fold = fold
        self.folded: list[tuple[Any, float]] = []
        self.parameters: list[Any] = []
        self.named: dict[int, tuple[Any, Any]] = {}  # named expressions, with what each held
        self._conditional, self.externals = Conditionals(), Externals()

    def kind_of(self, item: Any) -> int:
        kind = item.__class__
        if kind in native_types:
            return Kind.NUMBER
        if item.is_named_expression_type():
            return Kind.COMPOUND
        if not item.is_expression_type():
            return Kind.UNKNOWN if item.is_variable_type() and item.is_numeric_type() else Kind.LEAF
        for base in kind.__mro__:
            if base in _KINDS or base in _FOLDS:
                return _KINDS.get(base, Kind.COMPOUND)
        raise ValueError(f"an expression of type {kind.__name__} is not supported")

    def number(self, item: Any, parent: Any) -> float:
        if parent.__class__ is pe.MonomialTermExpression and item - item:
            raise ValueError(f"the coefficient of {parent.arg(1).name} is {item}")
        return _number(item)

    def leaf(self, item: Any) -> int:
        if item.is_variable_type() and not item.fixed:
            raise ValueError(f"the Boolean variable {item.name} is not supported unless fixed")
        if item.is_variable_type() or item.is_parameter_type() or item.is_expression_type():
            self.parameters.append(item)
            if self.fold and (number := item(exception=False)) in (0, 1):
                self.folded.append((item, number))
                return self.tape.constant(number)
            return self.tape.parameter(len(self.parameters) - 1)
        return self.tape.constant(_number(value(item)))  # a unit, or a wrapped number

    def function(self, item: Any) -> int:
        name = item.getname()
        if name not in _FUNCTIONS and name != "log10":
            raise ValueError(f"the function {name} is not supported")
        return _FUNCTIONS.get(name, Kind.COMPOUND)

    def operands(self, item: Any) -> Sequence[Any]:
        if item.is_named_expression_type():
            if id(item) in self.named:
                raise ValueError(f"the expression {item.name} contains itself")
            if item.expr is None:
                raise ValueError(f"the expression {item.name} is empty")
            self.named[id(item)] = item, item.expr
        elif isinstance(item, pe.ExternalFunctionExpression):
            return self.externals.operands(item)
        return item.args  # type: ignore[no-any-return]

    def build(self, item: Any, nodes: list[int]) -> int:
        tape = self.tape
        if item.is_named_expression_type():
            return nodes[0]
        if isinstance(item, pe.ExternalFunctionExpression):
            return self.externals.call(tape, item, nodes) if nodes else self.leaf(item)
        if isinstance(item, pe.UnaryFunctionExpression):
            return log10(tape, *nodes)
        if isinstance(item, pe.Expr_ifExpression):
            return self._conditional(tape, *nodes)
        if isinstance(item, pe.InequalityExpression | pe.RangedExpression):
            return _ordered(tape, item, nodes)
        return next(_FOLDS[base] for base in type(item).__mro__ if base in _FOLDS)(tape, *nodes)


def _number(item: Any) -> float:
    try:
        number = float(item)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if number != number:
        raise ValueError(f"{item!r:.40} is not a number")
    return number


def _ordered(tape: Tape, item: Any, nodes: list[int]) -> int:
    """a ≤ b or a ≤ b ≤ c, with any of the signs strict."""
    strict = item.strict if len(nodes) == 3 else [item.strict]
    links = zip(strict, nodes, nodes[1:], strict=False)
    return fold(
        Op.AND, tape, *(tape.apply(Op.LT if sharp else Op.LE, a, b) for sharp, a, b in links)
    )
