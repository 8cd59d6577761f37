"""What each operation of an .nl file puts on a tape."""

from collections.abc import Callable
from functools import partial

from alm._kernels.tape import Op, Tape
from alm.modeling.tape.branches import Conditionals, extremum
from alm.modeling.tape.compounds import fold, log10, logistic, signed_power

LIST, PAIRS = -1, -2  # the number of operands, or of pairs of them, follows the operation

# By code: the number of operands, and an `Op` or a function of the tape and the operands' nodes.
Operations = dict[int, tuple[int, int | Callable[..., int]]]


def operations() -> Operations:
    """For one file."""
    conditional = 3, Conditionals()
    return {**_OPERATIONS, 35: conditional, 72: conditional}


def _reversed(op: Op, tape: Tape, a: int, b: int) -> int:
    return tape.apply(op, b, a)


def _excess(tape: Tape, a: int, b: int) -> int:
    """max(a − b, 0)."""
    return extremum(Op.FMAX, tape, tape.apply(Op.SUB, a, b), tape.constant(0.0))


def _whole_part(tape: Tape, a: int, offset: float) -> int:
    """sign(a) floor(|a| + offset)."""
    size = tape.sum([tape.apply(Op.FABS, a), tape.constant(offset)])
    return tape.apply(Op.MUL, tape.apply(Op.SIGN, a), tape.apply(Op.FLOOR, size))


def _to_digits(offset: float, tape: Tape, a: int, digits: int) -> int:
    unit = tape.apply(Op.POW, tape.constant(10.0), digits)
    return tape.apply(Op.DIV, _whole_part(tape, tape.apply(Op.MUL, a, unit), offset), unit)


def _to_precision(tape: Tape, a: int, digits: int) -> int:
    size = tape.sum([tape.apply(Op.FABS, a), tape.apply(Op.NOT, a)])
    before_point = tape.sum([tape.apply(Op.FLOOR, log10(tape, size)), tape.constant(1.0)])
    return _to_digits(0.5, tape, a, tape.apply(Op.SUB, digits, before_point))


def _piecewise_linear(tape: Tape, *operands: int) -> int:
    """Slopes alternate with breakpoints, and the variable comes last. The value at 0 is 0."""
    slopes, x, zero = operands[:-1:2], operands[-1], tape.constant(0.0)
    terms = [tape.apply(Op.MUL, slopes[0], x)]
    for before, point, after in zip(slopes, operands[1:-1:2], slopes[1:], strict=False):
        beyond = tape.apply(Op.SUB, _excess(tape, x, point), _excess(tape, zero, point))
        terms.append(tape.apply(Op.MUL, tape.apply(Op.SUB, after, before), beyond))
    return tape.sum(terms)


_UNARY = {
    **{13: Op.FLOOR, 14: Op.CEIL, 15: Op.FABS, 16: Op.NEG, 34: Op.NOT, 37: Op.TANH, 38: Op.TAN},
    **{39: Op.SQRT, 40: Op.SINH, 41: Op.SIN, 43: Op.LOG, 44: Op.EXP, 45: Op.COSH, 46: Op.COS},
    **{47: Op.ATANH, 49: Op.ATAN, 50: Op.ASINH, 51: Op.ASIN, 52: Op.ACOSH, 53: Op.ACOS, 77: Op.SQ},
}
_BINARY = {
    **{0: Op.SUM, 1: Op.SUB, 2: Op.MUL, 3: Op.DIV, 4: Op.FMOD, 5: Op.POW, 48: Op.ATAN2},
    **{20: Op.OR, 21: Op.AND, 22: Op.LT, 23: Op.LE, 24: Op.EQ, 30: Op.NE},
    **{62: Op.LE, 66: Op.EQ, 68: Op.LT, 69: Op.NE, 73: Op.EQ, 76: Op.POW, 78: Op.POW},
}
_OPERATIONS: Operations = {
    **{code: (1, op.value) for code, op in _UNARY.items()},
    **{code: (2, op.value) for code, op in _BINARY.items()},
    **dict.fromkeys((54, 59), (LIST, Op.SUM.value)),
    **dict.fromkeys((28, 63), (2, partial(_reversed, Op.LE))),
    **dict.fromkeys((29, 67), (2, partial(_reversed, Op.LT))),
    6: (2, _excess),
    11: (LIST, partial(extremum, Op.FMIN)),
    12: (LIST, partial(extremum, Op.FMAX)),
    42: (1, log10),
    55: (2, lambda tape, a, b: _whole_part(tape, tape.apply(Op.DIV, a, b), 0.0)),
    56: (2, _to_precision),
    57: (2, partial(_to_digits, 0.5)),
    58: (2, partial(_to_digits, 0.0)),
    60: (LIST, lambda tape, a, *others: tape.sum([tape.apply(Op.EQ, a, b) for b in others])),
    64: (PAIRS, _piecewise_linear),
    70: (LIST, partial(fold, Op.AND)),
    71: (LIST, partial(fold, Op.OR)),
    79: (1, logistic),
    80: (2, signed_power),
}
