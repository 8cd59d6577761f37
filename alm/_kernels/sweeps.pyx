"""Evaluate a circuit and its derivatives, in the buffers of one solver."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy, memset

from alm._kernels.arrays cimport reading, writing
from alm._kernels.chain_rule cimport Entries, Plan
from alm._kernels.circuit cimport (
    FEW_TERMS, Circuit, first_curvature_slot, first_free_slot, first_slope_slot,
)
from alm._kernels.growing cimport Ints, Reals
from alm._kernels.operations cimport (
    CALL, MUL, NOT, SQ, SUM, couples, curvature_of, curvatures_of, first_slope, is_curved,
    second_slope, value_of,
)

cnp.import_array()


cdef enum:
    LONG_SUM = 64  # terms; more are added in halves, which keeps the sum accurate


cdef inline double weighted_sum(
    const double* w, const int* child, const double* weight, int count
) noexcept:
    cdef double total = 0
    cdef int e
    if count > LONG_SUM:
        return halved_sum(w, child, weight, count)
    for e in range(count):
        total += weight[e] * w[child[e]]
    return total


cdef double halved_sum(const double* w, const int* child, const double* weight, int count) noexcept:
    cdef int half = count // 2
    cdef double total = weighted_sum(w, child, weight, half)
    return total + weighted_sum(w, child + half, weight + half, count - half)


cdef inline void short_sums(
    double* w, const int* child, const double* weight, int first, int last, int terms
) noexcept:
    """The compiler unrolls the inner loop, since each caller gives a constant."""
    cdef double total
    cdef int k, e
    for k in range(first, last):
        total = weight[0] * w[child[0]]
        for e in range(1, terms):
            total += weight[e] * w[child[e]]
        w[k] = total
        child += terms
        weight += terms


cdef inline void pass_back(
    double* adjoint, const int* child, const double* slopes, int first, int last, int operands
) noexcept:
    """The edges end at `child` and `slopes`."""
    cdef double bar
    cdef int k, e
    for k in range(last - 1, first - 1, -1):
        bar = adjoint[k]
        child -= operands
        slopes -= operands
        for e in range(operands):
            adjoint[child[e]] += bar * slopes[e]


cdef void accumulate(Ints triples, const double* w, double* out) noexcept:
    cdef const int* triple = triples.at
    cdef const int* end = triple + triples.size
    while triple < end:
        out[triple[0]] += w[triple[1]] * w[triple[2]]
        triple += 3


@cython.final
cdef class Sweeps:
    cdef Circuit circuit
    cdef dict calls
    cdef Reals work, adjoints, tangents
    cdef bint has_slopes
    cdef int varying_run, output_run  # the first of each

    def __cinit__(self, Circuit circuit not None, dict calls not None):
        self.circuit, self.calls = circuit, calls
        self.work, self.adjoints, self.tangents = Reals(), Reals(), Reals()
        self.work.extend_to(first_free_slot(circuit), 0)
        self.work.at[circuit.one] = 1
        cdef double* slopes = self.work.at + first_slope_slot(circuit)
        cdef int k, e
        for k in range(circuit.one + 1, circuit.nodes):
            if circuit.op.at[k] == SUM:
                for e in range(circuit.start.at[k], circuit.start.at[k + 1]):
                    slopes[e] = circuit.weight.at[e]
        for k in range(circuit.runs.size):
            self.varying_run += circuit.runs.at[k] < circuit.first_varying
            self.output_run += circuit.runs.at[k] < circuit.first_output

    def set_parameters(self, cnp.ndarray p):
        cdef Circuit c = self.circuit
        memcpy(self.work.at + c.n, reading(p, c.one - c.n), (c.one - c.n) * sizeof(double))
        self.forward(0, self.varying_run)

    def values(self, cnp.ndarray x, cnp.ndarray g):
        cdef Circuit c = self.circuit
        memcpy(self.work.at, reading(x, c.n), c.n * sizeof(double))
        self.forward(self.varying_run, c.runs.size - 1)
        memcpy(writing(g, c.m), self.work.at + c.first_output, c.m * sizeof(double))
        return self.work.at[c.nodes - 1]

    def derivatives(self, Plan plan not None, cnp.ndarray gradient, cnp.ndarray jacobian):
        self.find_slopes()
        self.follow(plan)
        self.fill(plan.gradient, gradient)
        self.fill(plan.matrix, jacobian)

    def lagrangian_gradient(self, cnp.ndarray y, cnp.ndarray out):
        cdef Circuit c = self.circuit
        cdef int run
        self.seed(y)
        for run in range(c.runs.size - 2, self.varying_run - 1, -1):
            if c.active.at[c.runs.at[run]]:
                self.backward(c.runs.at[run], c.runs.at[run + 1])
        memcpy(writing(out, c.n), self.adjoints.at, c.n * sizeof(double))

    def weigh(self, cnp.ndarray y):
        cdef Circuit c = self.circuit
        self.seed(y)
        cdef double* adjoint = self.adjoints.at
        cdef double* out = self.work.at + first_curvature_slot(c) + c.curvatures
        cdef const double* slopes = self.work.at + first_slope_slot(c)
        cdef const int* term = c.curved_terms.at
        cdef int k, run, first, last, count
        for k in range(0, c.curved_terms.size, 2):
            adjoint[c.child.at[term[k + 1]]] += adjoint[term[k]] * slopes[term[k + 1]]
        for run in range(self.output_run - 1, self.varying_run - 1, -1):
            first, last = c.runs.at[run], c.runs.at[run + 1]
            if not c.active.at[first]:
                continue
            if c.degree.at[first] == 2:
                self.backward(first, last)
            if c.op.at[first] == CALL:
                for k in range(last - 1, first - 1, -1):
                    count = c.start.at[k + 1] - c.start.at[k]
                    out -= count * (count + 1) // 2
                    self.call_for_curvatures(k, adjoint[k], out)
            elif is_curved(c.op.at[first]):
                out -= (last - first) * (1 if c.op.at[first] >= SQ else 3)
                self.find_curvatures(first, last, out)

    def hessian(self, Plan plan not None, cnp.ndarray out):
        self.follow(plan)
        self.fill(plan.matrix, out)

    def tangent(self, cnp.ndarray v, cnp.ndarray rows):
        cdef Circuit c = self.circuit
        self.find_slopes()
        self.tangents.extend_to(c.nodes, 0)
        cdef double* dot = self.tangents.at
        cdef const double* slopes = self.work.at + first_slope_slot(c)
        cdef int k, e
        memcpy(dot, reading(v, c.n), c.n * sizeof(double))
        for k in range(c.first_varying, c.nodes):
            if c.active.at[k]:
                e = c.start.at[k]
                dot[k] = weighted_sum(dot, c.child.at + e, slopes + e, c.start.at[k + 1] - e)
        memcpy(writing(rows, c.m), dot + c.first_output, c.m * sizeof(double))

    def second_adjoint(self, cnp.ndarray rows, cnp.ndarray out):
        cdef Circuit c = self.circuit
        self.seed(rows)
        self.tangents.extend_to(c.nodes, 0)
        cdef double* adjoint = self.adjoints.at
        cdef const double* dot = self.tangents.at
        cdef const double* slopes = self.work.at + first_slope_slot(c)
        cdef const double* bend = self.work.at + first_curvature_slot(c) + c.curvatures
        cdef const int* active = c.active.at
        cdef const int* child
        cdef int k, i, j, count
        adjoint[c.nodes - 1] = 0
        for k in range(c.nodes - 1, c.first_varying - 1, -1):
            if not active[k]:
                continue
            child, count = c.child.at + c.start.at[k], c.start.at[k + 1] - c.start.at[k]
            for i in range(count):
                adjoint[child[i]] += adjoint[k] * slopes[c.start.at[k] + i]
            if not is_curved(c.op.at[k]):
                continue
            for i in range(count - 1, -1, -1):
                for j in range(i, -1, -1):
                    bend -= 1
                    if active[child[i]] and active[child[j]] and couples(c.op.at[k], i, j):
                        adjoint[child[i]] += bend[0] * dot[child[j]]
                        if i != j:
                            adjoint[child[j]] += bend[0] * dot[child[i]]
        memcpy(writing(out, c.n), adjoint, c.n * sizeof(double))

    cdef int forward(self, int first_run, int last_run) except -1:
        cdef double* w = self.work.at
        cdef const double* weights = w + first_slope_slot(self.circuit)
        cdef const int* start = self.circuit.start.at
        cdef const int* child
        cdef int run, first, last, k, e, op, count
        self.has_slopes = False
        for run in range(first_run, last_run):
            first, last = self.circuit.runs.at[run], self.circuit.runs.at[run + 1]
            op, e = self.circuit.op.at[first], start[first]
            child, count = self.circuit.child.at + e, start[first + 1] - e
            if op == MUL:
                for k in range(last - first):
                    w[first + k] = w[child[2 * k]] * w[child[2 * k + 1]]
            elif op == SQ:
                for k in range(last - first):
                    w[first + k] = w[child[k]] * w[child[k]]
            elif op == CALL:
                for k in range(first, last):
                    w[k] = self.called(k, 0)
            elif op != SUM:
                for k in range(first, last):
                    w[k] = value_of(op, w[child[0]], w[child[count - 1]])
                    child += count
            elif count == 1:
                short_sums(w, child, weights + e, first, last, 1)
            elif count == 2:
                short_sums(w, child, weights + e, first, last, 2)
            elif count == 3:
                short_sums(w, child, weights + e, first, last, 3)
            elif count == 4:
                short_sums(w, child, weights + e, first, last, 4)
            elif count == FEW_TERMS:
                short_sums(w, child, weights + e, first, last, FEW_TERMS)
            else:
                for k in range(first, last):
                    e = start[k]
                    w[k] = weighted_sum(w, self.circuit.child.at + e, weights + e, start[k + 1] - e)
        return 0

    cdef void backward(self, int first, int last) noexcept:
        """Pass on the adjoints of a run. Nodes without a slope get some too, to no effect."""
        cdef double* adjoint = self.adjoints.at
        cdef const int* start = self.circuit.start.at
        cdef const int* child = self.circuit.child.at
        cdef const double* slopes = self.work.at + first_slope_slot(self.circuit)
        cdef int k, e = start[last], count = e - start[last - 1]
        cdef bint is_even = self.circuit.op.at[first] != CALL
        if is_even and count == 1:
            pass_back(adjoint, child + e, slopes + e, first, last, 1)
        elif is_even and count == 2:
            pass_back(adjoint, child + e, slopes + e, first, last, 2)
        elif is_even and count == 3:
            pass_back(adjoint, child + e, slopes + e, first, last, 3)
        else:
            for k in range(last - 1, first - 1, -1):
                e = start[k + 1]
                pass_back(adjoint, child + e, slopes + e, k, k + 1, e - start[k])

    cdef int find_slopes(self) except -1:
        """An edge to a node without a slope keeps the slope 0, unless it is a term of a sum."""
        if self.has_slopes:
            return 0
        cdef Circuit c = self.circuit
        cdef double* w = self.work.at
        cdef double* slopes
        cdef const int* child
        cdef const int* active = c.active.at
        cdef int run, first, last, k, op, a, b
        for run in range(self.varying_run, self.output_run):
            first, last = c.runs.at[run], c.runs.at[run + 1]
            op, k = c.op.at[first], c.start.at[first]
            child, slopes = c.child.at + k, w + first_slope_slot(c) + k
            if op == SUM or not active[first]:
                continue
            if op == SQ:
                for k in range(last - first):
                    slopes[k] = 2 * w[child[k]]
            elif op == MUL:
                for k in range(0, 2 * (last - first), 2):
                    a, b = child[k], child[k + 1]
                    slopes[k], slopes[k + 1] = w[b] if active[a] else 0, w[a] if active[b] else 0
            elif op == CALL:
                for k in range(first, last):
                    self.call_for_slopes(k)
            elif op >= NOT:
                for k in range(last - first):
                    slopes[k] = first_slope(op, w[child[k]], 0, w[first + k])
            else:
                for k in range(last - first):
                    a, b = child[2 * k], child[2 * k + 1]
                    if active[a]:
                        slopes[2 * k] = first_slope(op, w[a], w[b], w[first + k])
                    if active[b]:
                        slopes[2 * k + 1] = second_slope(op, w[a], w[b], w[first + k])
        self.has_slopes = True
        return 0

    cdef void find_curvatures(self, int first, int last, double* out) noexcept:
        """Of a run. A row without a multiplier may have an undefined curvature."""
        cdef Circuit c = self.circuit
        cdef const double* w = self.work.at
        cdef const double* bar = self.adjoints.at + first
        cdef const double* slopes = w + first_slope_slot(c) + c.start.at[first]
        cdef const int* child = c.child.at + c.start.at[first]
        cdef int k, j, op = c.op.at[first]
        cdef double bend
        if op == MUL:
            for k in range(last - first):
                out[3 * k + 1] = bar[k]
        elif op == SQ:
            for k in range(last - first):
                out[k] = 2 * bar[k]
        elif op > SQ:
            for k in range(last - first):
                bend = curvature_of(op, w[child[k]], w[first + k], slopes[k])
                out[k] = bar[k] * bend if bar[k] != 0 else 0
        else:
            for k in range(last - first):
                j = child[2 * k + 1]
                curvatures_of(op, w[child[2 * k]], w[j], w[first + k], c.active.at[j], out + 3 * k)
                for j in range(3 * k, 3 * k + 3):
                    out[j] = bar[k] * out[j] if bar[k] != 0 else 0

    cdef object called(self, int node, int order):
        cdef Circuit c = self.circuit
        cdef int e, first = c.start.at[node] + 1
        cdef Py_ssize_t count = c.start.at[node + 1] - first
        if self.work.at[c.child.at[first - 1]] == 0:
            return [0.0] * (count * (count + 1) // 2) if order else 0.0
        arguments = [self.work.at[c.child.at[e]] for e in range(first, first + count)]
        return self.calls[node](arguments, order)

    cdef int call_for_slopes(self, int node) except -1:
        cdef Circuit c = self.circuit
        cdef int e, first = c.start.at[node] + 1
        found = self.called(node, 1)
        for e in range(first, c.start.at[node + 1]):
            if c.active.at[c.child.at[e]]:
                self.work.at[first_slope_slot(c) + e] = found[e - first]
        return 0

    cdef int call_for_curvatures(self, int node, double adjoint, double* out) except -1:
        """The function knows nothing of the node's first operand, which is its switch."""
        cdef int i, j, count = self.circuit.start.at[node + 1] - self.circuit.start.at[node]
        found = self.called(node, 2) if adjoint != 0 else [0.0] * (count * (count - 1) // 2)
        for i in range(1, count):
            for j in range(1, i + 1):
                out[i * (i + 1) // 2 + j] = adjoint * found[i * (i - 1) // 2 + j - 1]
        return 0

    cdef int seed(self, cnp.ndarray y) except -1:
        cdef Circuit c = self.circuit
        self.find_slopes()
        self.adjoints.extend_to(c.nodes, 0)
        memset(self.adjoints.at, 0, c.first_output * sizeof(double))
        memcpy(self.adjoints.at + c.first_output, reading(y, c.m), c.m * sizeof(double))
        self.adjoints.at[c.nodes - 1] = 1
        return 0

    cdef int follow(self, Plan plan) except -1:
        cdef int first = first_free_slot(self.circuit)
        if plan.circuit is not self.circuit:
            raise ValueError("the plan belongs to another circuit")
        self.work.extend_to(plan.slots, 0)
        memset(self.work.at + first, 0, (plan.slots - first) * sizeof(double))
        accumulate(plan.steps, self.work.at, self.work.at)
        return 0

    cdef int fill(self, Entries entries, cnp.ndarray array) except -1:
        if entries is None:
            raise ValueError("the plan is for another derivative")
        cdef double* out = writing(array, entries.size)
        if entries.constants is None:
            memset(out, 0, entries.size * sizeof(double))
        else:
            memcpy(out, entries.constants.at, entries.size * sizeof(double))
        accumulate(entries.triples, self.work.at, out)
        return 0
