"""A model's expressions as numbered nodes: what the Pyomo walker and the .nl reader both emit.

Operands come before their users, and equal expressions are one node. Constants are folded, and
constant factors move outwards until a sum takes them as weights.
"""

cimport cython
from libc.math cimport fabs, frexp
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from alm._kernels.growing cimport Ints, Reals, add_int, add_real, filled, pop_int
from alm._kernels.operations cimport (
    CALL, DIV, IF_ELSE_ZERO, MUL, NEG, NOT, PARAMETER, POW, SIGN, SQ, SQRT, SUB, SUM, UNIT,
    VARIABLE, value_of,
)

import enum

Op = enum.IntEnum(
    "Op",
    "UNIT VARIABLE PARAMETER SUM CALL MUL DIV POW ATAN2 FMOD FMIN FMAX IF_ELSE_ZERO LT LE EQ NE "
    "AND OR NOT SIGN FLOOR CEIL FABS SQ SQRT EXP LOG SIN COS TAN ASIN ACOS ATAN SINH COSH TANH "
    "ASINH ACOSH ATANH NEG SUB",
    start=0,
    module=__name__,
)


cdef inline uint64_t mixed(uint64_t h, uint64_t value) noexcept:
    h = (h ^ value) * 0x9E3779B97F4A7C15ULL
    return h ^ (h >> 32)


cdef inline bint has_exact_reciprocal(double v) noexcept:
    cdef int exponent = 0
    return fabs(frexp(v, &exponent)) == 0.5 and -1000 < exponent < 1000


@cython.final
cdef class Tape:
    def __cinit__(self):
        self.op, self.start, self.child, self.weight = Ints(), filled(1, 0), Ints(), Reals()
        self.hashes, self.table, self.variables = Ints(), filled(64, -1), Ints()
        self.term_row, self.term_node, self.term_weight = Ints(), Ints(), Reals()
        self.stack, self.factors, self.functions = Ints(), Reals(), {}
        self.finish(UNIT)

    def __len__(self):
        return self.op.size

    cdef int begin(self, int child, double weight) except -1:
        """Give the next node one more operand."""
        add_int(self.child, child)
        return add_real(self.weight, weight)

    cdef int finish(self, int op) except -1:
        """The node with the operands just begun: an earlier one, if there is an equal one."""
        cdef int k, first = self.start.at[self.op.size], count = self.child.size - first
        cdef int* start = self.start.at
        cdef uint64_t h = op, bits = 0
        cdef Py_ssize_t place, mask = self.table.size - 1
        for k in range(first, first + count):
            memcpy(&bits, self.weight.at + k, sizeof(double))
            h = mixed(mixed(h, bits), self.child.at[k])
        cdef int code = <int>(mixed(h, count) >> 33)
        place = code & mask
        while self.table.at[place] >= 0:
            k = self.table.at[place]
            if (
                self.hashes.at[k] == code
                and self.op.at[k] == op
                and start[k + 1] - start[k] == count
                and not memcmp(self.child.at + start[k], self.child.at + first, count * sizeof(int))
                and not memcmp(self.weight.at + start[k], self.weight.at + first, count * 8)
            ):
                self.child.size = self.weight.size = first
                return k
            place = (place + 1) & mask
        self.table.at[place] = self.op.size
        add_int(self.op, op)
        add_int(self.hashes, code)
        add_int(self.start, self.child.size)
        if 2 * self.op.size > mask:
            self.table = filled(2 * self.table.size, -1)
            mask = self.table.size - 1
            for k in range(self.op.size):
                place = self.hashes.at[k] & mask
                while self.table.at[place] >= 0:
                    place = (place + 1) & mask
                self.table.at[place] = k
        return self.op.size - 1

    cdef int scaled_node(self, int node, double factor) except -1:
        if factor == 1:
            return node
        self.begin(node, factor)
        return self.finish(SUM)

    cdef int operation_node(self, int op, int a, int b) except -1:
        self.begin(a, 0)
        if b >= 0:
            self.begin(b, 0)
        return self.finish(op)

    cdef int push(self, int node, double factor) except -1:
        cdef int first = self.start.at[node]
        if factor != 0 and self.op.at[node] == SUM and self.start.at[node + 1] == first + 1:
            node, factor = self.child.at[first], factor * self.weight.at[first]
        add_int(self.stack, node if factor != 0 else ONE)  # whether or not the node is defined
        return add_real(self.factors, factor)

    cdef int pop(self) except -1:
        self.factors.size -= 1
        return self.scaled_node(pop_int(self.stack), self.factors.at[self.factors.size])

    cdef list pop_all(self, Py_ssize_t count):
        cdef list nodes = [self.pop() for _ in range(count)]
        nodes.reverse()
        return nodes

    cdef int pop_into(self, int row, double factor) except -1:
        self.factors.size -= 1
        return self.add_term(row, pop_int(self.stack), factor * self.factors.at[self.factors.size])

    cdef int reduce(self, int op, Py_ssize_t count) except -1:
        """Replace the last operands on the stack by the result of an operation on them."""
        cdef Py_ssize_t first = self.stack.size - count
        cdef int* node = self.stack.at + first
        cdef double* factor = self.factors.at + first
        if op == NEG or op == SUB:
            factor[count - 1] = -factor[count - 1]
        if op == SUM or op == NEG or op == SUB:
            return self.reduce_sum(count)
        self.stack.size = self.factors.size = first
        if count == 1:
            return self.push_unary(op, node[0], factor[0])
        return self.push_binary(op, node[0], factor[0], node[1], factor[1])

    cdef int reduce_sum(self, Py_ssize_t count) except -1:
        cdef Py_ssize_t k, kept = 0, first = self.stack.size - count
        cdef int* node = self.stack.at + first
        cdef double* factor = self.factors.at + first
        cdef double total = 0
        cdef bint is_constant = True
        self.stack.size = self.factors.size = first
        for k in range(count):
            if factor[k] != 0:
                node[kept], factor[kept] = node[k], factor[k]
                is_constant &= node[k] == ONE
                total += factor[k]
                kept += 1
        if is_constant or kept == 1:
            return self.push(ONE if is_constant else node[0], total)
        if kept == 2 and self.op.at[node[1]] == SUM != self.op.at[node[0]]:
            # A sum that comes first can join this one with no change in the rounding.
            node[0], node[1], factor[0], factor[1] = node[1], node[0], factor[1], factor[0]
        for k in range(kept):
            self.begin(node[k], factor[k])
        return self.push(self.finish(SUM), 1)

    cdef int push_unary(self, int op, int a, double u) except -1:
        if a == ONE:
            return self.push(ONE, value_of(op, u, 0))
        if op == SQ:
            return self.push(self.operation_node(SQ, a, -1), u * u)
        return self.push(self.operation_node(op, self.scaled_node(a, u), -1), 1)

    cdef int push_binary(self, int op, int a, double u, int b, double v) except -1:
        if (op == MUL and (u == 0 or v == 0)) or (op == DIV and u == 0 and b != ONE):
            return self.push(ONE, 0)
        if a == ONE and b == ONE:
            return self.push(ONE, value_of(op, u, v))
        if op == MUL:
            if a == ONE or b == ONE:
                return self.push(max(a, b), u * v)
            if a == b:
                return self.push(self.operation_node(SQ, a, -1), u * v)
            return self.push(self.operation_node(MUL, min(a, b), max(a, b)), u * v)
        if op == DIV and b != ONE:
            return self.push(ONE if a == b else self.operation_node(DIV, a, b), u / v)
        if op == DIV and has_exact_reciprocal(v):  # else ⌊x / 49⌋ would be 0 at 49
            return self.push(a, u / v)
        if op == IF_ELSE_ZERO and (a == ONE or v == 0):
            return self.push(b, v if u != 0 else 0)
        if op == POW:
            return self.push_power(a, u, b, v)
        a = self.scaled_node(a, u)
        return self.push(self.operation_node(op, a, self.scaled_node(b, v)), 1)

    cdef int push_power(self, int a, double u, int b, double v) except -1:
        cdef int base, exponent, of_zero, is_zero
        if b == ONE:
            if v == 0 or v == 1:
                return self.push(a if v else ONE, u if v else 1)
            if v == 2 or v == 0.5:
                return self.push_unary(SQ if v == 2 else SQRT, a, u)
        base, exponent = self.scaled_node(a, u), self.scaled_node(b, v)
        if b == ONE or self.op.at[b] == PARAMETER or (u != 0 and self.op.at[a] != PARAMETER):
            return self.push(self.operation_node(POW, base, exponent), 1)
        # For a base of zero only the exponent's sign matters, which spares the slope 0·log 0.
        of_zero = self.operation_node(SIGN, exponent, -1)
        of_zero = self.operation_node(POW, self.scaled_node(ONE, 0), of_zero)
        if u == 0:
            return self.push(of_zero, 1)
        is_zero = self.operation_node(NOT, base, -1)
        self.push(base, 1)
        self.push(is_zero, 1)
        self.reduce_sum(2)
        self.push_binary(IF_ELSE_ZERO, base, 1, self.operation_node(POW, self.pop(), exponent), 1)
        self.push_binary(IF_ELSE_ZERO, is_zero, 1, of_zero, 1)
        return self.reduce_sum(2)

    cdef int checked(self, int node) except -1:
        if not 0 <= node < self.op.size:
            raise ValueError(f"the tape has no node {node}")
        return node

    cpdef int variable(self, int index) except -1:
        if index < 0:
            raise ValueError("the index of a variable cannot be negative")
        if index >= self.variables.size:
            self.variables.extend_to(<Py_ssize_t>index + 1, -1)
        if self.variables.at[index] < 0:
            self.variables.at[index] = self.operation_node(VARIABLE, index, -1)
        return self.variables.at[index]

    cpdef int add_term(self, int row, int node, double factor) except -1:
        if factor != 0:
            add_int(self.term_node, self.checked(node))
            add_int(self.term_row, row)
            add_real(self.term_weight, factor)
        return 0

    def parameter(self, int index):
        return self.operation_node(PARAMETER, index, -1)

    def constant(self, double value):
        return self.scaled_node(ONE, value)

    def apply(self, int op, *operands):
        if not MUL <= op <= SUB or len(operands) != (1 if NOT <= op <= NEG else 2):
            raise ValueError(f"operation {op} cannot have {len(operands)} operands")
        for node in operands:
            self.push(self.checked(node), 1)
        self.reduce(op, len(operands))
        return self.pop()

    def sum(self, nodes, weights=None):
        for node, weight in zip(nodes, [1] * len(nodes) if weights is None else weights):
            self.push(self.checked(node), weight)
        self.reduce_sum(len(nodes))
        return self.pop()

    def call(self, int function, int switch, arguments):
        cdef list nodes = [self.checked(node) for node in arguments]
        self.begin(self.checked(switch), function)
        for node in nodes:
            self.begin(node, 0)
        return self.finish(CALL)

    def operation(self, int node):
        return self.op.at[self.checked(node)]

    def operands(self, int node):
        if self.op.at[self.checked(node)] < SUM:
            return []
        return [self.child.at[e] for e in range(self.start.at[node], self.start.at[node + 1])]

    def weights(self, int node):
        self.checked(node)
        return [self.weight.at[e] for e in range(self.start.at[node], self.start.at[node + 1])]

    def is_constant(self, int node):
        return node == ONE or self.operands(node) == [ONE] and self.op.at[node] == SUM
