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

_LONG_FOLD = 8  # operands; fewer are combined faster one pair at a time


class Tape:
    """Nodes are numbered as they are added, so operands always come before their users."""

    def __init__(self) -> None:
        self.operation: list[int] = []
        self.left: list[int] = []  # for a leaf: its index among the leaves of its kind
        self.right: list[int] = []  # −1 if there is no second operand
        self.depth: list[int] = []  # larger than that of either operand
        self.constants: list[float] = []
        self.leaves: dict[tuple[int, float], int] = {}
        self.visits = 0  # the nodes that `operations_below` has returned so far

    def constant(self, value: float) -> int:
        node = self.leaves.get((CONSTANT, value))
        if node is None:
            node = self.leaves[CONSTANT, value] = self._add(CONSTANT, len(self.constants), -1, 0)
            self.constants.append(float(value))
        return node

    def variable(self, index: int, kind: int = VARIABLE) -> int:
        node = self.leaves.get((kind, index))
        if node is None:
            node = self.leaves[kind, index] = self._add(kind, index, -1, 0)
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
        if self.operation[exponent] not in (CONSTANT, PARAMETER):
            if self.constant_value(base) == 0:
                return self._power_of_zero(exponent)
            if self.operation[base] == PARAMETER:
                is_zero = self.unary(ca.OP_NOT, base)
                usual = self.binary(ca.OP_POW, self.binary(ca.OP_ADD, base, is_zero), exponent)
                return self.select(base, usual, is_zero, self._power_of_zero(exponent))
        return self.binary(ca.OP_POW, base, exponent)

    def _power_of_zero(self, exponent: int) -> int:
        """Only the exponent's sign matters, and taking it spares the slope 0·log 0."""
        return self.binary(ca.OP_POW, self.constant(0.0), self.unary(ca.OP_SIGN, exponent))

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

    def select(self, condition: int, then: int, opposite: int, otherwise: int) -> int:
        first = self.binary(ca.OP_IF_ELSE_ZERO, condition, then)
        return self.binary(ca.OP_ADD, first, self.binary(ca.OP_IF_ELSE_ZERO, opposite, otherwise))

    def operations_below(self, root: int) -> list[int]:
        """The root and the nodes that it depends on, in order and without the leaves."""
        found, stack = set(), [root]
        while stack:
            node = stack.pop()
            if node >= 0 and self.operation[node] >= 0 and node not in found:
                found.add(node)
                stack += (self.left[node], self.right[node])
        self.visits += len(found)
        return sorted(found)

    def _add(self, operation: int, left: int, right: int, depth: int) -> int:
        self.operation.append(operation)
        self.left.append(left)
        self.right.append(right)
        self.depth.append(depth)
        return len(self.depth) - 1
