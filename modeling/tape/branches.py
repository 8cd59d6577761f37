"""Conditionals, minima and maxima on a tape, which evaluates every operand of each.

The result is undefined if the choice is, and not because of a branch that is skipped.
"""

from collections.abc import Sequence

from alm._kernels.tape import Op, Tape
from alm.modeling.tape.compounds import fold, select

# Operations that are not smooth everywhere, each with an argument at which it is.
_SAFE_ARGUMENT: dict[int, float] = {
    **dict.fromkeys((Op.SQRT, Op.LOG, Op.ASIN, Op.ACOS, Op.ATANH), 0.5),
    **dict.fromkeys((Op.POW, Op.DIV, Op.ATAN2, Op.EXP, Op.SINH, Op.COSH), 0.5),
    Op.ACOSH: 2.0,
}
_LOGICAL = {Op.NOT, Op.AND, Op.OR}
_COMPARISONS = {Op.LT, Op.LE, Op.EQ, Op.NE}
# These bound the work on conditionals that are nested very deeply.
_VISITS_PER_BRANCH, _FREE_VISITS = 200, 500_000


def extremum(op: Op, tape: Tape, *operands: int) -> int:
    """The operation is `FMIN` or `FMAX`."""
    return _undefined_with(tape, fold(op, tape, *operands), operands)


class Conditionals:
    """Builds those of one tape."""

    def __init__(self) -> None:
        self._visits_left = _FREE_VISITS

    def __call__(self, tape: Tape, condition: int, then: int, otherwise: int) -> int:
        opposite = tape.apply(Op.NOT, condition)
        then = self._guarded(tape, then, condition, opposite)
        otherwise = self._guarded(tape, otherwise, opposite, condition)
        chosen = select(tape, condition, then, opposite, otherwise)
        return _undefined_with(tape, chosen, _always_read(tape, condition))

    def _guarded(self, tape: Tape, root: int, taken: int, skipped: int) -> int:
        """A copy of a branch whose roots, logarithms and the like get a safe argument when skipped.

        Both branches are differentiated, and a NaN from the skipped one would spoil the sum.
        """
        self._visits_left += _VISITS_PER_BRANCH
        if self._visits_left < 0:
            return root
        below, copies = _operations_below(tape, root), dict[int, int]()
        self._visits_left -= len(below)
        for node in below:
            op, old = tape.operation(node), tape.operands(node)
            new = [copies.get(operand, operand) for operand in old]
            side = int(op == Op.DIV)
            if op in _SAFE_ARGUMENT and not tape.is_constant(new[side]):
                safe = tape.constant(_SAFE_ARGUMENT[op])
                new[side] = select(tape, taken, new[side], skipped, safe)
            if op == Op.CALL:  # no argument is known to be safe, so it is switched off
                switch = tape.apply(Op.AND, new[0], taken)
                copies[node] = tape.call(int(tape.weights(node)[0]), switch, new[1:])
            elif new != old and op == Op.SUM:
                copies[node] = tape.sum(new, tape.weights(node))
            elif new != old:
                copies[node] = tape.apply(op, *new)
        return copies.get(root, root)


def _operations_below(tape: Tape, root: int) -> list[int]:
    """The root and the nodes that it depends on, in order and without the leaves."""
    found, stack = set(), [root]
    while stack:
        node = stack.pop()
        if node not in found and not _is_leaf(tape, node):
            found.add(node)
            stack += tape.operands(node)
    return sorted(found)


def _is_leaf(tape: Tape, node: int) -> bool:
    return tape.operation(node) in (Op.VARIABLE, Op.PARAMETER) or tape.is_constant(node)


def _always_read(tape: Tape, test: int) -> Sequence[int]:
    """The numbers of the first test. Later ones may be skipped, as in x > 0 and log x < 1."""
    while tape.operation(test) in _LOGICAL:
        test = tape.operands(test)[0]
    return tape.operands(test) if tape.operation(test) in _COMPARISONS else (test,)


def _undefined_with(tape: Tape, result: int, operands: Sequence[int]) -> int:
    """The result, but NaN if an operand is. Comparisons, minima and maxima pass over a NaN.

    ⌊|sign a| / 2⌋ is zero for every number, has no slope, and is not simplified away as 0·a is.
    """
    terms = [result]
    for a in operands:
        if tape.operation(a) not in (Op.VARIABLE, Op.PARAMETER):
            size = tape.apply(Op.FABS, tape.apply(Op.SIGN, a))
            terms.append(tape.apply(Op.FLOOR, tape.sum([size], [0.5])))
    return tape.sum(terms)
