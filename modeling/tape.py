"""A flat list of scalar operations: what the Pyomo walker and the .nl reader both emit."""

import itertools
import math
from collections.abc import Sequence

import casadi as ca

CONSTANT, VARIABLE, PARAMETER = -3, -2, -1  # leaves; every other operation is CasADi's code

FUNCTIONS: dict[str, int] = {
    name: getattr(ca, f"OP_{name.upper()}")
    for name in (
        *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        *("asinh", "acosh", "atanh", "exp", "log", "sqrt", "floor", "ceil", "fabs"),
    )
}

# Operations that are not smooth everywhere, each with an argument at which it is.
_SAFE_ARGUMENT = {
    **dict.fromkeys((ca.OP_SQRT, ca.OP_LOG, ca.OP_ASIN, ca.OP_ACOS, ca.OP_ATANH), 0.5),
    **dict.fromkeys((ca.OP_POW, ca.OP_DIV, ca.OP_ATAN2, ca.OP_EXP, ca.OP_SINH, ca.OP_COSH), 0.5),
    ca.OP_ACOSH: 2.0,
}
_LONG_FOLD = 8  # operands; fewer are combined faster one pair at a time
_GUARD_VISITS = 50  # for each leaf: bounds the work on conditionals that are nested very deeply


class Tape:
    """Nodes are numbered as they are added, so operands always come before their users."""

    def __init__(self) -> None:
        self.operation: list[int] = []
        self.left: list[int] = []  # for a leaf: its index among the leaves of its kind
        self.right: list[int] = []  # −1 if there is no second operand
        self.depth: list[int] = []  # larger than that of either operand
        self.constants: list[float] = []
        self._leaves: dict[tuple[int, float], int] = {}
        self._guard_work = 0

    def constant(self, value: float) -> int:
        node = self._leaves.get((CONSTANT, value))
        if node is None:
            node = self._leaves[CONSTANT, value] = self._add(CONSTANT, len(self.constants), -1, 0)
            self.constants.append(float(value))
        return node

    def variable(self, index: int, kind: int = VARIABLE) -> int:
        node = self._leaves.get((kind, index))
        if node is None:
            node = self._leaves[kind, index] = self._add(kind, index, -1, 0)
        return node

    def parameter(self, index: int) -> int:
        return self.variable(index, PARAMETER)

    def constant_value(self, node: int) -> float | None:
        return self.constants[self.left[node]] if self.operation[node] == CONSTANT else None

    def unary(self, operation: int, a: int) -> int:
        return self._add(operation, a, -1, self.depth[a] + 1)

    def binary(self, operation: int, a: int, b: int) -> int:
        depth = self.depth  # `_add` is spelt out: most of a model's nodes come this way
        self.operation.append(operation)
        self.left.append(a)
        self.right.append(b)
        depth.append((depth[a] if depth[a] > depth[b] else depth[b]) + 1)
        return len(depth) - 1

    def power(self, base: int, exponent: int) -> int:
        value = self.constant_value(exponent)
        if value == 2:
            return self.unary(ca.OP_SQ, base)
        if value in (0, 1):  # the general derivatives are undefined at a base of 0
            return base if value else self.constant(1.0)
        return self.binary(ca.OP_POW, base, exponent)

    def log10(self, a: int) -> int:
        return self.scaled(1 / math.log(10), self.unary(ca.OP_LOG, a))

    def scaled(self, factor: float, a: int) -> int:
        if factor == 0:  # whether or not the other factor is defined
            return self.constant(0.0)
        return a if factor == 1 else self.binary(ca.OP_MUL, self.constant(factor), a)

    def fold(self, operation: int, nodes: Sequence[int]) -> int:
        """Combine in pairs, which keeps the tape shallow and a long sum accurate."""
        if len(nodes) > _LONG_FOLD:
            nodes = self._shortened(operation, nodes)
        while len(nodes) > 1:
            pairs = map(self.binary, itertools.repeat(operation), nodes[::2], nodes[1::2])
            nodes = [*pairs, *nodes[len(nodes) & ~1 :]]
        return nodes[0]

    def _shortened(self, operation: int, nodes: Sequence[int]) -> Sequence[int]:
        """The first rounds of a long fold, each added to the tape in one go."""
        depth = max(map(self.depth.__getitem__, nodes))
        while len(nodes) > _LONG_FOLD:
            first, count, depth = len(self.depth), len(nodes) // 2, depth + 1
            self.operation += [operation] * count
            self.left += nodes[: 2 * count : 2]
            self.right += nodes[1::2]
            self.depth += [depth] * count
            nodes = [*range(first, first + count), *nodes[2 * count :]]
        return nodes

    def sum(self, nodes: Sequence[int]) -> int:
        return self.fold(ca.OP_ADD, nodes) if nodes else self.constant(0.0)

    def conditional(self, condition: int, then: int, otherwise: int) -> int:
        opposite = self.unary(ca.OP_NOT, condition)
        then = self._guarded(then, condition, opposite)
        otherwise = self._guarded(otherwise, opposite, condition)
        return self._select(condition, then, opposite, otherwise)

    def _select(self, condition: int, then: int, opposite: int, otherwise: int) -> int:
        first = self.binary(ca.OP_IF_ELSE_ZERO, condition, then)
        return self.binary(ca.OP_ADD, first, self.binary(ca.OP_IF_ELSE_ZERO, opposite, otherwise))

    def _guarded(self, root: int, taken: int, skipped: int) -> int:
        """A copy of a branch whose roots, logarithms and the like get a safe argument when skipped.

        Both branches are differentiated, and a NaN from the skipped one would spoil the sum.
        """
        if self._guard_work > _GUARD_VISITS * (len(self._leaves) + 10_000):
            return root
        inner, stack = set(), [root]
        while stack:
            node = stack.pop()
            if node >= 0 and self.operation[node] >= 0 and node not in inner:
                inner.add(node)
                stack += (self.left[node], self.right[node])
        self._guard_work += len(inner)
        copies: dict[int, int] = {}
        for node in sorted(inner):
            operation, old = self.operation[node], [self.left[node], self.right[node]]
            new = [copies.get(operand, operand) for operand in old]
            side = int(operation == ca.OP_DIV)
            if operation in _SAFE_ARGUMENT and self.operation[new[side]] != CONSTANT:
                safe = self.constant(_SAFE_ARGUMENT[operation])
                new[side] = self._select(taken, new[side], skipped, safe)
            if new != old:
                unary = new[1] < 0
                copies[node] = (
                    self.unary(operation, new[0]) if unary else self.binary(operation, *new)
                )
        return copies.get(root, root)

    def _add(self, operation: int, left: int, right: int, depth: int) -> int:
        self.operation.append(operation)
        self.left.append(left)
        self.right.append(right)
        self.depth.append(depth)
        return len(self.depth) - 1
