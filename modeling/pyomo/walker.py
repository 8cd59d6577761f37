"""Put Pyomo expressions into a flat model, without recursion."""

import math
from collections.abc import Callable
from typing import Any

import casadi as ca
import pyomo.core.expr as pe
from pyomo.common.numeric_types import native_types, value

from alm.modeling.tape.branches import conditional, extremum
from alm.modeling.tape.flat_model import FlatModel
from alm.modeling.tape.operations import FUNCTIONS, Tape

Builder = Callable[[Tape, Any, list[int]], int]  # from an expression and its operands' nodes

_SUMS = frozenset({pe.SumExpression, pe.LinearExpression})
_PRODUCTS = frozenset({pe.ProductExpression, pe.MonomialTermExpression})
_NUMBERS = frozenset({int, float})


class Walker:
    """Numbers the variables and parameters as it meets them. A shared expression is walked once.

    Parameters are whatever may change between solves: mutable parameters and fixed variables.
    With `fold`, those now at 0 or 1 become constants, so that p·log x drops out for p = 0.
    """

    def __init__(self, fold: bool) -> None:
        self.model, self.fold = FlatModel(), fold
        self.folded: list[tuple[Any, float]] = []
        self.variables: list[Any] = []
        self.parameters: list[Any] = []
        self.named: dict[int, tuple[Any, Any]] = {}  # named expressions, with what each held
        self.columns: dict[int, int] = {}  # by id of the variable
        self._nodes: dict[int, int] = {}  # by id of the expression
        self._roots: list[Any] = []  # kept alive, so that no id is used twice
        self._builders: dict[type, Builder | None] = {}

    def add_row(self, row: int, *parts: tuple[float, Any]) -> None:
        """Add the sum of the parts, each a factor and an expression. Linear terms skip the tape."""
        model, tape, known = self.model, self.model.tape, self.columns
        self._roots.append(parts)
        pending, opened, terms, constant = [(a, (part,)) for a, part in parts], set(), [], 0.0
        while pending:
            outer, items = pending.pop()
            for item in items:
                factor, kind = outer, item.__class__
                if kind in _PRODUCTS:
                    first, second = item.args
                    if type(first) in _NUMBERS:
                        factor, item, kind = outer * float(first), second, second.__class__
                column = known.get(id(item))
                if column is None:
                    if kind in native_types:
                        constant += factor * _number(item)
                        continue
                    if item.is_variable_type() and not item.fixed:
                        column = self._column(item)
                    elif id(item) not in opened and (inner := _linear_operands(item)):
                        opened.add(id(item))  # opening it again could take exponential time
                        pending.append((factor * inner[0], inner[1]))
                        continue
                    else:
                        terms.append(tape.scaled(_number(factor), self._node(item)))
                        continue
                if factor - factor:
                    raise ValueError(f"the coefficient of {item.name} is {factor}")
                model.rows.append(row)
                model.columns.append(column)
                model.coefficients.append(factor)
        if constant:
            terms.append(tape.constant(constant))
        if terms:
            model.nonlinear[row] = tape.sum(terms)

    def _node(self, root: Any) -> int:
        tape, nodes, builders = self.model.tape, self._nodes, self._builders
        stack: list[tuple[Any, Builder, Any, list[int]]] = []
        remaining, operands = iter((root,)), list[int]()
        while True:
            for item in remaining:
                kind = item.__class__
                if kind in native_types:
                    operands.append(tape.constant(_number(item)))
                elif (node := nodes.get(id(item))) is not None:
                    operands.append(node)
                elif build := builders[kind] if kind in builders else self._builder(item):
                    if build is _named:
                        self._enter_named(item)
                    stack.append((item, build, remaining, operands))
                    remaining, operands = iter(item.args), []
                    break
                else:
                    nodes[id(item)] = node = self._leaf(item)
                    operands.append(node)
            else:
                if not stack:
                    return operands[0]
                item, build, remaining, siblings = stack.pop()
                node = self._constant(item, operands) if self.fold else None
                nodes[id(item)] = node = build(tape, item, operands) if node is None else node
                operands = siblings
                operands.append(node)

    def _constant(self, item: Any, operands: list[int]) -> int | None:
        """The node of an expression of constants alone, such as 1 − p after folding."""
        tape = self.model.tape
        values = [tape.constant_value(operand) for operand in operands]
        try:
            return None if None in values else tape.constant(_number(item._apply_operation(values)))
        except (ArithmeticError, ValueError):  # undefined, but its branch may be skipped
            return None

    def _column(self, variable: Any) -> int:
        column = self.columns.setdefault(id(variable), len(self.variables))
        if column == len(self.variables):
            self.variables.append(variable)
        return column

    def _leaf(self, item: Any) -> int:
        tape = self.model.tape
        if item.is_variable_type() and not item.fixed:
            if not item.is_numeric_type():
                raise ValueError(f"the Boolean variable {item.name} is not supported unless fixed")
            return tape.variable(self._column(item))
        if item.is_variable_type() or item.is_parameter_type() or item.is_expression_type():
            self.parameters.append(item)
            if self.fold and (number := item(exception=False)) in (0, 1):
                self.folded.append((item, number))
                return tape.constant(number)
            return tape.parameter(len(self.parameters) - 1)
        return tape.constant(_number(value(item)))  # a unit, or a wrapped number

    def _enter_named(self, item: Any) -> None:
        if id(item) in self.named:
            raise ValueError(f"the expression {item.name} contains itself")
        if item.expr is None:
            raise ValueError(f"the expression {item.name} is empty")
        self.named[id(item)] = item, item.expr

    def _builder(self, item: Any) -> Builder | None:
        """How to build this class of expression. None stands for a leaf."""
        kind = item.__class__
        build: Builder | None = None
        if item.is_named_expression_type():
            build = _named
        elif item.is_expression_type() and kind is not pe.NPV_ExternalFunctionExpression:
            if isinstance(item, pe.ExternalFunctionExpression):
                raise ValueError(f"the external function {item.getname()} is not supported")
            build = next((_BUILDERS[base] for base in kind.__mro__ if base in _BUILDERS), None)
            if build is None:
                raise ValueError(f"an expression of type {kind.__name__} is not supported")
        self._builders[kind] = build
        return build


def _linear_operands(item: Any) -> tuple[float, Any] | None:
    """A factor and some operands, if the item is that factor times their sum."""
    kind = item.__class__
    if kind in _SUMS:
        return 1.0, item.args
    if kind is pe.NegationExpression:
        return -1.0, item.args
    if kind in _PRODUCTS or kind is pe.DivisionExpression:
        first, second = item.args
        if second.__class__ in native_types and second:
            return float(second) if kind in _PRODUCTS else 1 / float(second), (first,)
        if first.__class__ in native_types and kind in _PRODUCTS:
            return float(first), (second,)
    return None


def _number(item: Any) -> float:
    try:
        number = float(item)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if number != number:
        raise ValueError(f"{item!r:.40} is not a number")
    return number


def _named(tape: Tape, item: Any, operands: list[int]) -> int:
    return operands[0]


def _product(tape: Tape, item: Any, operands: list[int]) -> int:
    a, b = operands
    if (factor := tape.constant_value(a)) is not None:
        return tape.scaled(factor, b)
    if (factor := tape.constant_value(b)) is not None:
        return tape.scaled(factor, a)
    return tape.binary(ca.OP_MUL, a, b)


def _function(tape: Tape, item: Any, operands: list[int]) -> int:
    name = item.getname()
    if name == "log10":
        return tape.log10(operands[0])
    if name not in FUNCTIONS:
        raise ValueError(f"the function {name} is not supported")
    return tape.unary(FUNCTIONS[name], operands[0])


def _ordered(tape: Tape, item: Any, operands: list[int]) -> int:
    """a ≤ b or a ≤ b ≤ c, with any of the signs strict."""
    strict = item.strict if len(operands) == 3 else [item.strict]
    links = zip(strict, operands, operands[1:], strict=False)
    tests = [tape.binary(ca.OP_LT if sharp else ca.OP_LE, a, b) for sharp, a, b in links]
    return tape.fold(ca.OP_AND, tests)


def _unary(operation: int) -> Builder:
    return lambda tape, _, operands: tape.unary(operation, operands[0])


def _binary(operation: int) -> Builder:
    return lambda tape, _, operands: tape.binary(operation, operands[0], operands[1])


def _fold(operation: int) -> Builder:
    return lambda tape, _, operands: tape.fold(operation, operands)


def _extremum(operation: int) -> Builder:
    return lambda tape, _, operands: extremum(tape, operation, *operands)


_BUILDERS: dict[type, Builder] = {
    pe.SumExpression: lambda tape, _, operands: tape.sum(operands),
    pe.PowExpression: lambda tape, _, operands: tape.power(*operands),
    pe.Expr_ifExpression: lambda tape, _, operands: conditional(tape, *operands),
    pe.ProductExpression: _product,
    pe.DivisionExpression: _binary(ca.OP_DIV),
    pe.NegationExpression: _unary(ca.OP_NEG),
    pe.AbsExpression: _unary(ca.OP_FABS),
    pe.UnaryFunctionExpression: _function,
    pe.numeric_expr.MinExpression: _extremum(ca.OP_FMIN),
    pe.numeric_expr.MaxExpression: _extremum(ca.OP_FMAX),
    pe.InequalityExpression: _ordered,
    pe.RangedExpression: _ordered,
    pe.EqualityExpression: _binary(ca.OP_EQ),
    pe.relational_expr.NotEqualExpression: _binary(ca.OP_NE),
    pe.NotExpression: _unary(ca.OP_NOT),
    pe.AndExpression: _fold(ca.OP_AND),
    pe.OrExpression: _fold(ca.OP_OR),
}
