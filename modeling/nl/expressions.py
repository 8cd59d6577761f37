"""Put the prefix expressions of an .nl file on a tape, without recursion."""

from collections.abc import Callable
from functools import partial
from typing import Any

import casadi as ca

from alm.modeling.nl.sources import CUT_SHORT, FormatError, Source
from alm.modeling.tape.branches import conditional, extremum
from alm.modeling.tape.operations import FUNCTIONS, Tape

LIST, PAIRS = -1, -2  # the number of operands, or of pairs of them, follows the operation

Operation = tuple[int, Callable[..., int]]  # the number of operands, and what builds the node

_FUNCTIONS = {
    **{13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh"},
    **{41: "sin", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"},
    **{50: "asinh", 51: "asin", 52: "acosh", 53: "acos"},
}
_UNARY = {16: ca.OP_NEG, 34: ca.OP_NOT, 77: ca.OP_SQ}
_BINARY = {
    **{0: ca.OP_ADD, 1: ca.OP_SUB, 2: ca.OP_MUL, 3: ca.OP_DIV, 4: ca.OP_FMOD, 48: ca.OP_ATAN2},
    **{20: ca.OP_OR, 21: ca.OP_AND, 22: ca.OP_LT, 23: ca.OP_LE, 24: ca.OP_EQ, 30: ca.OP_NE},
    **{62: ca.OP_LE, 66: ca.OP_EQ, 68: ca.OP_LT, 69: ca.OP_NE, 73: ca.OP_EQ},
}
_FOLDS = {54: ca.OP_ADD, 59: ca.OP_ADD, 70: ca.OP_AND, 71: ca.OP_OR}


class ExpressionReader:
    def __init__(self, source: Source, tape: Tape, n: int) -> None:
        self.source, self.tape, self.n = source, tape, n
        self.defined: dict[int, int] = {}  # the nodes of defined variables
        self.known: dict[Any, Any] = {}  # the meaning of each token so far
        binary, unary = tape.binary, tape.unary
        codes = {**_UNARY, **{code: FUNCTIONS[name] for code, name in _FUNCTIONS.items()}}
        self.operations: dict[int, Operation] = {
            **{code: (1, partial(unary, operation)) for code, operation in codes.items()},
            **{code: (2, partial(binary, operation)) for code, operation in _BINARY.items()},
            **{code: (LIST, partial(self.fold, operation)) for code, operation in _FOLDS.items()},
            **dict.fromkeys((5, 76, 78), (2, tape.power)),
            **dict.fromkeys((35, 72), (3, partial(conditional, tape))),
            **dict.fromkeys((28, 63), (2, lambda a, b: binary(ca.OP_LE, b, a))),
            **dict.fromkeys((29, 67), (2, lambda a, b: binary(ca.OP_LT, b, a))),
            6: (2, lambda a, b: self.positive_part(binary(ca.OP_SUB, a, b))),
            11: (LIST, partial(extremum, tape, ca.OP_FMIN)),
            12: (LIST, partial(extremum, tape, ca.OP_FMAX)),
            42: (1, tape.log10),
            55: (2, lambda a, b: self.whole_part(binary(ca.OP_DIV, a, b), 0.0)),
            56: (2, self.to_precision),
            57: (2, partial(self.to_digits, 0.5)),
            58: (2, partial(self.to_digits, 0.0)),
            60: (LIST, lambda a, *others: tape.sum([binary(ca.OP_EQ, a, b) for b in others])),
            64: (PAIRS, self.piecewise_linear),
        }

    def read(self) -> int:
        known = self.known
        pending: list[tuple[int, Any, list[int]]] = []  # operations that wait for operands
        count, operands = 0, list[int]()
        build: Any = None
        for token in self.source.tokens:
            node: Any = known.get(token)
            if node is None:
                node = known[token] = self.meaning(token)
            if node.__class__ is tuple:
                pending.append((count, build, operands))
                (count, build), operands = node, []
                if count < 0:
                    count = -count * self.list_length()
                continue
            while build:
                operands.append(node)
                if len(operands) < count:
                    break
                node = build(*operands)
                count, build, operands = pending.pop()
            else:
                return int(node)
        raise FormatError(CUT_SHORT)

    def meaning(self, token: Any) -> int | Operation:
        """The node of a leaf, or how to build an operation."""
        kind, value = self.source.parse(token)
        if kind == "v":
            return self.variable(value)
        if kind == "o":
            if value not in self.operations:
                raise FormatError(f"unknown or unsupported operation o{value}")
            return self.operations[value]
        if value != value:
            raise FormatError("a constant is NaN")
        return self.tape.constant(value)

    def variable(self, index: int) -> int:
        if 0 <= index < self.n:
            return self.tape.variable(index)
        if index not in self.defined:
            raise FormatError(f"variable index {index} is out of range")
        return self.defined[index]

    def list_length(self) -> int:
        count = self.source.integer()
        if not 0 < count <= self.source.size:
            raise FormatError(f"an operation cannot have {count} operands")
        return count

    def fold(self, operation: int, *operands: int) -> int:
        return self.tape.fold(operation, operands)

    def positive_part(self, a: int) -> int:
        return extremum(self.tape, ca.OP_FMAX, a, self.tape.constant(0.0))

    def whole_part(self, a: int, offset: float) -> int:
        """sign(a) floor(|a| + offset)."""
        tape = self.tape
        size = tape.binary(ca.OP_ADD, tape.unary(ca.OP_FABS, a), tape.constant(offset))
        return tape.binary(ca.OP_MUL, tape.unary(ca.OP_SIGN, a), tape.unary(ca.OP_FLOOR, size))

    def to_digits(self, offset: float, a: int, digits: int) -> int:
        tape = self.tape
        unit = tape.power(tape.constant(10.0), digits)
        return tape.binary(
            ca.OP_DIV, self.whole_part(tape.binary(ca.OP_MUL, a, unit), offset), unit
        )

    def to_precision(self, a: int, digits: int) -> int:
        tape = self.tape
        size = tape.binary(ca.OP_ADD, tape.unary(ca.OP_FABS, a), tape.unary(ca.OP_NOT, a))
        before_point = tape.sum([tape.unary(ca.OP_FLOOR, tape.log10(size)), tape.constant(1.0)])
        return self.to_digits(0.5, a, tape.binary(ca.OP_SUB, digits, before_point))

    def piecewise_linear(self, *operands: int) -> int:
        """Slopes alternate with breakpoints, and the variable comes last. The value at 0 is 0."""
        tape, slopes, x = self.tape, operands[:-1:2], operands[-1]
        terms = [tape.binary(ca.OP_MUL, slopes[0], x)]
        for before, point, after in zip(slopes, operands[1:-1:2], slopes[1:], strict=False):
            beyond = self.positive_part(tape.binary(ca.OP_SUB, x, point))
            beyond = tape.binary(
                ca.OP_SUB, beyond, self.positive_part(tape.unary(ca.OP_NEG, point))
            )
            terms.append(tape.binary(ca.OP_MUL, tape.binary(ca.OP_SUB, after, before), beyond))
        return tape.sum(terms)
