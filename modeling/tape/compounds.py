"""Smooth functions and folds that are several operations on a tape."""

import math

from alm._kernels.tape import Op, Tape


def fold(op: Op, tape: Tape, *nodes: int) -> int:
    """Combine in pairs, which keeps the tape shallow."""
    while len(nodes) > 1:
        pairs = [tape.apply(op, a, b) for a, b in zip(nodes[::2], nodes[1::2], strict=False)]
        nodes = (*pairs, *nodes[len(nodes) & ~1 :])
    return nodes[0]


def select(tape: Tape, condition: int, then: int, opposite: int, otherwise: int) -> int:
    first = tape.apply(Op.IF_ELSE_ZERO, condition, then)
    return tape.sum([first, tape.apply(Op.IF_ELSE_ZERO, opposite, otherwise)])


def log10(tape: Tape, a: int) -> int:
    return tape.sum([tape.apply(Op.LOG, a)], [1 / math.log(10)])


def logistic(tape: Tape, a: int) -> int:
    """1 / (1 + exp(−a)), by way of exp(−|a|), which cannot overflow."""
    one, (is_negative, _, size) = tape.constant(1.0), _signed(tape, a)
    small = tape.apply(Op.EXP, tape.apply(Op.NEG, size))
    top = select(tape, is_negative, small, tape.apply(Op.NOT, is_negative), one)
    return tape.apply(Op.DIV, top, tape.sum([one, small]))


def signed_power(tape: Tape, a: int, exponent: int) -> int:
    """sign(a) |a|^exponent."""
    _, sign, size = _signed(tape, a)
    return tape.apply(Op.MUL, sign, tape.apply(Op.POW, size, exponent))


def _signed(tape: Tape, a: int) -> tuple[int, int, int]:
    """a < 0, the sign and |a|. Zero counts as positive, so that |a| keeps a slope there."""
    is_negative = tape.apply(Op.LT, a, tape.constant(0.0))
    sign = tape.sum([tape.constant(1.0), is_negative], [1.0, -2.0])
    return is_negative, sign, tape.apply(Op.MUL, sign, a)
