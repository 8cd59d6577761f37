"""A finished tape, laid out for evaluation: unused nodes are gone, and nested sums are one.

Nodes that are alike and independent stand side by side, so that one tight loop evaluates them.
"""

cimport cython
from libc.limits cimport INT_MAX
from libc.math cimport fabs

from alm._kernels.growing cimport Ints, Reals, add_int, add_real, filled, pop_int
from alm._kernels.operations cimport (
    DIV, IF_ELSE_ZERO, MUL, PARAMETER, SUM, UNIT, VARIABLE, has_slope, is_curved,
)
from alm._kernels.tape cimport ONE, Tape


cdef enum:  # what becomes of a node of the tape
    UNUSED, KEPT, JOINS_SUM, JOINS_ROW

cdef enum:
    WINDOW = 2048  # nodes are sorted so many at a time, which keeps their operands in the cache


cdef inline int kind_of(int op, int operands) noexcept:
    return op + FEW_TERMS + 1 if op != SUM else min(operands, FEW_TERMS + 1)


cdef Ints sorted_by(Ints keys, Ints items):
    """A stable counting sort. Item i has the key keys[i], which is small."""
    cdef int k, key
    cdef Ints ends = Ints(), result = filled(items.size, 0)
    for k in range(items.size):
        key = keys.at[items.at[k]]
        if key + 2 > ends.size:
            ends.extend_to(key + 2, 0)
        ends.at[key + 1] += 1
    for k in range(1, ends.size):
        ends.at[k] += ends.at[k - 1]
    for k in range(items.size):
        key = keys.at[items.at[k]]
        result.at[ends.at[key]] = items.at[k]
        ends.at[key] += 1
    return result


@cython.final
cdef class Circuit:
    def __init__(self, Tape tape not None, int n, int m, int parameters, bint negate, position):
        if min(n, m, parameters) < 0:
            raise ValueError("a size is negative")
        self.n, self.m, self.one = n, m, n + parameters
        self.op, self.degree, self.active = filled(n, VARIABLE), filled(n, 1), filled(n, True)
        self.op.extend_to(self.one, PARAMETER)
        add_int(self.op, UNIT)
        self.degree.extend_to(self.one + 1, 0)
        self.active.extend_to(self.one + 1, False)
        self.start, self.child, self.weight = filled(self.one + 2, 0), Ints(), Reals()

        cdef Layout layout = Layout(tape, self, position)
        layout.add_nodes(False)
        self.first_varying = self.op.size
        layout.add_nodes(True)
        self.first_output = self.op.size
        layout.add_rows(negate)
        self.nodes = self.op.size
        if <long long>self.nodes + self.child.size + self.curvatures > INT_MAX // 2:
            raise MemoryError("the model has more than 2^30 operations")
        self.index_runs()

    cdef int index_runs(self) except -1:
        cdef int k, e, kind, last = -1
        self.runs, self.curved_terms = Ints(), Ints()
        for k in range(self.one + 1, self.nodes):
            kind = kind_of(self.op.at[k], self.start.at[k + 1] - self.start.at[k])
            kind = 2 * (3 * kind + self.degree.at[k]) + self.active.at[k]
            if kind != last or k == self.first_varying or k == self.first_output:
                add_int(self.runs, k)
            last = kind
        add_int(self.runs, self.nodes)
        for k in range(self.first_output, self.nodes):
            for e in range(self.start.at[k], self.start.at[k + 1]):
                if self.degree.at[self.child.at[e]] == 2:
                    add_int(self.curved_terms, k)
                    add_int(self.curved_terms, e)
        return 0

    cdef int close(self, int op) except -1:
        """Add a node with the edges since the last one."""
        cdef int e, first = self.start.at[self.op.size], degree = 0
        cdef long long count = self.child.size - first
        cdef int* child = self.child.at + first
        cdef bint active = False
        for e in range(count):
            degree = max(degree, self.degree.at[child[e]])
            active |= self.active.at[child[e]]
        if op == MUL:
            degree = min(2, self.degree.at[child[0]] + self.degree.at[child[1]])
        elif op == DIV or op == IF_ELSE_ZERO:
            degree = 2 if self.degree.at[child[op == DIV]] else degree
        elif op != SUM and degree:
            degree = 2
        active &= has_slope(op)
        if active and is_curved(op):
            self.curvatures = min(INT_MAX // 2, self.curvatures + count * (count + 1) // 2)
        add_int(self.op, op)
        add_int(self.degree, degree)
        add_int(self.active, active)
        add_int(self.start, self.child.size)
        return self.op.size - 1

    def has_slope(self, int node):
        return 0 <= node < self.nodes and self.active.at[node] != 0

    def depths(self):
        cdef Ints depth = filled(self.nodes, 0)
        cdef int k, e
        for k in range(self.one + 1, self.nodes):
            depth.at[k] = 1
            for e in range(self.start.at[k], self.start.at[k + 1]):
                depth.at[k] = max(depth.at[k], depth.at[self.child.at[e]] + 1)
        return depth.array()


@cython.final
cdef class Layout:
    """Copies the nodes of a tape into a circuit."""

    cdef Tape tape
    cdef Circuit circuit
    cdef Ints fate, varies, place, pending
    cdef Reals pending_weights

    def __init__(self, Tape tape, Circuit circuit, position):
        cdef int k, e, index, size = tape.op.size
        cdef list columns = None if position is None else list(position)
        self.tape, self.circuit = tape, circuit
        self.varies, self.place = filled(size, False), filled(size, circuit.one)
        self.pending, self.pending_weights = Ints(), Reals()
        for k in range(1, size):
            if tape.op.at[k] >= SUM:
                for e in range(tape.start.at[k], tape.start.at[k + 1]):
                    self.varies.at[k] |= self.varies.at[tape.child.at[e]]
                continue
            index, self.varies.at[k] = tape.child.at[tape.start.at[k]], tape.op.at[k] == VARIABLE
            if self.varies.at[k] and columns is not None:
                index = columns[index] if index < len(columns) else -1
            if not 0 <= index < (circuit.n if self.varies.at[k] else circuit.one - circuit.n):
                raise ValueError("the index of a variable or parameter is out of range")
            self.place.at[k] = index if self.varies.at[k] else circuit.n + index
        self.decide()

    cdef double divisor(self, int node) noexcept:
        """The constant that a node divides by, or 0."""
        cdef Tape tape = self.tape
        if tape.op.at[node] != DIV:
            return 0
        node = tape.child.at[tape.start.at[node] + 1]
        cdef int first = tape.start.at[node]
        if tape.op.at[node] == SUM and tape.start.at[node + 1] == first + 1:
            return tape.weight.at[first] if tape.child.at[first] == ONE else 0
        return 0

    cdef inline bint is_linear(self, int node) noexcept:
        return self.tape.op.at[node] == SUM or self.divisor(node) != 0

    cdef int decide(self) except -1:
        """A sum with one user is multiplied out in a row. Inside a function it joins another
        only where that changes no rounding, so that log(1 − x + 1e-20) stays finite at 1."""
        cdef Tape tape = self.tape
        cdef Ints counts = filled(tape.op.size, 0)
        self.fate = filled(tape.op.size, UNUSED)
        cdef int* uses = counts.at
        cdef int* fate = self.fate.at
        cdef int k, e, c
        for k in range(tape.term_node.size):
            c = tape.term_node.at[k]
            uses[c] += 1
            fate[c] = JOINS_ROW if self.is_linear(c) else KEPT
        for k in range(tape.op.size - 1, 0, -1):
            if uses[k] == 0 or tape.op.at[k] < SUM:
                fate[k] = UNUSED
                continue
            if uses[k] > 1:
                fate[k] = KEPT
            for e in range(tape.start.at[k], tape.start.at[k + 1]):
                c = tape.child.at[e]
                uses[c] += 1
                fate[c] = KEPT
                if fate[k] == JOINS_ROW and self.is_linear(c):
                    fate[c] = JOINS_ROW
                elif e == tape.start.at[k] and tape.op.at[k] == SUM and tape.op.at[c] == SUM:
                    fate[c] = JOINS_SUM if fabs(tape.weight.at[e]) == 1 else KEPT
        fate[ONE] = UNUSED
        return 0

    cdef int add_nodes(self, bint varying) except -1:
        """Window by window, each in the order of depth within it, and then of kind."""
        cdef Tape tape = self.tape
        cdef Ints window = Ints()
        cdef Ints depth = filled(tape.op.size, 0), kind = filled(tape.op.size, 0)
        cdef int k, e, child, terms, first = 0
        for k in range(tape.op.size):
            if self.fate.at[k] not in (KEPT, JOINS_SUM) or self.varies.at[k] != varying:
                continue
            terms = 0
            for e in range(tape.start.at[k], tape.start.at[k + 1]):
                child = tape.child.at[e]
                terms += kind.at[child] if self.fate.at[child] == JOINS_SUM else 1
                if child >= first:
                    depth.at[k] = max(depth.at[k], depth.at[child])
            kind.at[k] = kind_of(tape.op.at[k], terms)
            if self.fate.at[k] == KEPT:
                depth.at[k] += 1
                add_int(window, k)
            if window.size == WINDOW:
                self.add_window(sorted_by(depth, sorted_by(kind, window)))
                window.size, first = 0, k + 1
        return self.add_window(sorted_by(depth, sorted_by(kind, window)))

    cdef int add_window(self, Ints window) except -1:
        cdef Tape tape = self.tape
        cdef int i, k, e
        for i in range(window.size):
            k = window.at[i]
            for e in range(tape.start.at[k], tape.start.at[k + 1]):
                self.add_edges(tape.child.at[e], tape.weight.at[e])
            self.place.at[k] = self.circuit.close(tape.op.at[k])
        return 0

    cdef int add_rows(self, bint negate) except -1:
        cdef Tape tape = self.tape
        cdef Circuit circuit = self.circuit
        cdef int t, row, m = circuit.m
        cdef Ints first = filled(m + 1, -1), following = filled(tape.term_row.size, -1)
        cdef double sign
        for t in range(tape.term_row.size - 1, -1, -1):
            row = tape.term_row.at[t]
            if not -1 <= row < m:
                raise ValueError("the index of a row is out of range")
            row = m if row < 0 else row
            following.at[t], first.at[row] = first.at[row], t
        for row in range(m + 1):
            t, sign = first.at[row], -1 if negate and row == m else 1
            while t >= 0:
                self.add_edges(tape.term_node.at[t], sign * tape.term_weight.at[t])
                t = following.at[t]
            circuit.close(SUM)
        return 0

    cdef int add_edges(self, int node, double weight) except -1:
        """An edge to the node, or one to each of its terms if it joins its user."""
        cdef int e, first
        while True:
            first = self.tape.start.at[node]
            if self.fate.at[node] < JOINS_SUM:
                add_int(self.circuit.child, self.place.at[node])
                add_real(self.circuit.weight, weight)
            elif self.tape.op.at[node] == DIV:
                add_int(self.pending, self.tape.child.at[first])
                add_real(self.pending_weights, weight / self.divisor(node))
            else:
                for e in range(self.tape.start.at[node + 1] - 1, first - 1, -1):
                    add_int(self.pending, self.tape.child.at[e])
                    add_real(self.pending_weights, weight * self.tape.weight.at[e])
            if not self.pending.size:
                return 0
            self.pending_weights.size -= 1
            node, weight = pop_int(self.pending), self.pending_weights.at[self.pending.size]
