"""Put the prefix expressions of an .nl file on a tape, without recursion."""

from collections.abc import Callable
from functools import partial

import casadi as ca

from alm.modeling.nl.sources import FormatError, Source
from alm.modeling.tape import FUNCTIONS, Tape

LIST = -1  # the number of operands follows the operation
PIECEWISE = 64

_FUNCTIONS = {
    **{13: "floor", 14: "ceil", 15: "fabs", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh"},
    **{41: "sin", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"},
    **{50: "asinh", 51: "asin", 52: "acosh", 53: "acos"},
}
_UNARY = {16: ca.OP_NEG, 34: ca.OP_NOT, 77: ca.OP_SQ}
_BINARY = {
    **{0: ca.OP_ADD, 1: ca.OP_SUB, 2: ca.OP_MUL, 3: ca.OP_DIV, 4: ca.OP_FMOD, 48: ca.OP_ATAN2},
    **{20: ca.OP_OR, 21: ca.OP_AND, 22: ca.OP_LT, 23: ca.OP_LE, 24: ca.OP_EQ, 30: ca.OP_NE},
    73: ca.OP_EQ,
}
_FOLDS = {11: ca.OP_FMIN, 12: ca.OP_FMAX, 54: ca.OP_ADD, 59: ca.OP_ADD, 70: ca.OP_AND, 71: ca.OP_OR}


class ExpressionReader:
    def __init__(self, source: Source, tape: Tape, n: int) -> None:
        self.source, self.tape, self.n = source, tape, n
        self.defined: dict[int, int] = {}  # the nodes of defined variables
        binary, unary = tape.binary, tape.unary
        codes = {**_UNARY, **{code: FUNCTIONS[name] for code, name in _FUNCTIONS.items()}}
        self.operations: dict[int, tuple[int, Callable[..., int]]] = {
            **{code: (1, partial(unary, operation)) for code, operation in codes.items()},
            **{code: (2, partial(binary, operation)) for code, operation in _BINARY.items()},
            **{code: (LIST, partial(self.fold, operation)) for code, operation in _FOLDS.items()},
            **dict.fromkeys((5, 76, 78), (2, tape.power)),
            **dict.fromkeys((35, 72), (3, tape.conditional)),
            6: (2, lambda a, b: self.positive_part(binary(ca.OP_SUB, a, b))),
            28: (2, lambda a, b: binary(ca.OP_LE, b, a)),
            29: (2, lambda a, b: binary(ca.OP_LT, b, a)),
            42: (1, tape.log10),
            55: (2, lambda a, b: self.whole_part(binary(ca.OP_DIV, a, b), 0.0)),
            57: (2, partial(self.to_digits, 0.5)),
            58: (2, partial(self.to_digits, 0.0)),
            PIECEWISE: (LIST, self.piecewise_linear),
        }

    def read(self) -> int:
        next_item, operations, constant = self.source.node, self.operations, self.tape.constant
        pending: list[tuple[int, Callable[..., int], list[int]]] = []
        while True:
            kind, value = next_item()
            if kind == "o":
                if value not in operations:
                    raise FormatError(f"unknown or unsupported operation o{value}")
                count, build = operations[value]
                pending.append((self.list_length(value) if count == LIST else count, build, []))
                continue
            if kind == "v":
                node = self.variable(value)
            elif value == value:
                node = constant(value)
            else:
                raise FormatError("a constant is NaN")
            while pending:
                count, build, operands = pending[-1]
                operands.append(node)
                if len(operands) < count:
                    break
                node = build(*operands)
                pending.pop()
            else:
                return node

    def variable(self, index: int) -> int:
        if 0 <= index < self.n:
            return self.tape.variable(index)
        if index not in self.defined:
            raise FormatError(f"variable index {index} is out of range")
        return self.defined[index]

    def list_length(self, code: int) -> int:
        count: int = self.source.record("i")[0]
        if not 0 < count <= self.source.size:
            raise FormatError(f"operation o{code} cannot have {count} operands")
        return 2 * count if code == PIECEWISE else count

    def fold(self, operation: int, *operands: int) -> int:
        return self.tape.fold(operation, operands)

    def positive_part(self, a: int) -> int:
        return self.tape.binary(ca.OP_FMAX, a, self.tape.constant(0.0))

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
