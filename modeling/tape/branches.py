"""Conditionals, minima and maxima on a tape, which evaluates every operand of each.

The result is undefined if the choice is, and not because of a branch that is skipped.
"""

from collections.abc import Sequence

import casadi as ca

from alm.modeling.tape.operations import CONSTANT, Tape

# Operations that are not smooth everywhere, each with an argument at which it is.
_SAFE_ARGUMENT = {
    **dict.fromkeys((ca.OP_SQRT, ca.OP_LOG, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), 0.5),
    **dict.fromkeys((ca.OP_POW, ca.OP_DIV, ca.OP_ATAN2, ca.OP_EXP, ca.OP_SINH, ca.OP_COSH), 0.5),
    ca.OP_ACOSH: 2.0,
}
_LOGICAL = {ca.OP_NOT, ca.OP_AND, ca.OP_OR}
_COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE}
# These bound the work on conditionals that are nested very deeply.
_VISITS_PER_LEAF, _FREE_VISITS = 50, 500_000


def extremum(tape: Tape, operation: int, *operands: int) -> int:
    """The operation is `OP_FMIN` or `OP_FMAX`."""
    return _undefined_with(tape, tape.fold(operation, operands), operands)


def conditional(tape: Tape, condition: int, then: int, otherwise: int) -> int:
    opposite = tape.unary(ca.OP_NOT, condition)
    then = _guarded(tape, then, condition, opposite)
    otherwise = _guarded(tape, otherwise, opposite, condition)
    chosen = tape.select(condition, then, opposite, otherwise)
    return _undefined_with(tape, chosen, _always_read(tape, condition))


def _always_read(tape: Tape, test: int) -> Sequence[int]:
    """The numbers of the first test. Later ones may be skipped, as in x > 0 and log x < 1."""
    while tape.operation[test] in _LOGICAL:
        test = tape.left[test]
    return (tape.left[test], tape.right[test]) if tape.operation[test] in _COMPARISONS else (test,)


def _undefined_with(tape: Tape, result: int, operands: Sequence[int]) -> int:
    """The result, but NaN if an operand is. Comparisons, minima and maxima pass over a NaN.

    ⌊|sign a| / 2⌋ is zero for every number, has no slope, and is not simplified away as 0·a is.
    """
    terms = [result]
    for a in operands:
        if tape.operation[a] >= 0:
            size = tape.unary(ca.OP_FABS, tape.unary(ca.OP_SIGN, a))
            terms.append(tape.unary(ca.OP_FLOOR, tape.scaled(0.5, size)))
    return tape.sum(terms)


def _guarded(tape: Tape, root: int, taken: int, skipped: int) -> int:
    """A copy of a branch whose roots, logarithms and the like get a safe argument when skipped.

    Both branches are differentiated, and a NaN from the skipped one would spoil the sum.
    """
    if tape.visits > _VISITS_PER_LEAF * len(tape.leaves) + _FREE_VISITS:
        return root
    copies: dict[int, int] = {}
    for node in tape.operations_below(root):
        operation, old = tape.operation[node], [tape.left[node], tape.right[node]]
        new = [copies.get(operand, operand) for operand in old]
        side = int(operation == ca.OP_DIV)
        if operation in _SAFE_ARGUMENT and tape.operation[new[side]] != CONSTANT:
            safe = tape.constant(_SAFE_ARGUMENT[operation])
            new[side] = tape.select(taken, new[side], skipped, safe)
        if new != old:
            unary = new[1] < 0
            copies[node] = tape.unary(operation, new[0]) if unary else tape.binary(operation, *new)
    return copies.get(root, root)
