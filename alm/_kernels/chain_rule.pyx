"""The chain rule on a circuit, worked out once into lists of products.

The Jacobian comes from one reverse sweep, cut where rows share a node. The Hessian comes from edge
pushing (Gower and Mello, "A new framework for the computation of Hessians", 2012).
"""

cimport cython
from libc.stdlib cimport qsort

from alm._kernels.circuit cimport (
    Circuit, first_curvature_slot, first_free_slot, first_slope_slot,
)
from alm._kernels.growing cimport Ints, Reals, add_int, add_three, filled
from alm._kernels.operations cimport SUM, couples, is_curved


cdef enum:
    CONSTANT = -1  # in place of slot b: the entry gains the weight of edge a
    OWN = -1  # in place of slot b: slot a is where this total is added up
    # A sum of this many inner nodes is passed by way of its gradient, if that is at most so many
    # times as long. Pushing would pair all its terms, however few variables they have.
    MANY_TERMS = 3
    SHORT_GRADIENT = 4


class OverLimit(Exception):
    """A plan needs more work than it was allowed."""


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef void sort(int* items, int count) noexcept:
    cdef int i, j, item
    for i in range(1, count):
        item, j = items[i], i
        if i > 24 and items[i - 1] > item:
            qsort(items, count, sizeof(int), ascending)
            return
        while j and items[j - 1] > item:
            items[j] = items[j - 1]
            j -= 1
        items[j] = item


@cython.final
cdef class Entries:
    def __cinit__(self):
        self.triples, self.rows = Ints(), Ints()

    cdef int add(self, int row, int column, int a, int b) except -1:
        add_int(self.rows, row)
        return add_three(self.triples, column, a, b)

    cdef int find_pattern(self, int rows, int columns) except -1:
        """Replace the column of each triple by its place in a compressed sparse row matrix."""
        cdef int i, j, k, first, begin = 0, count = self.rows.size
        cdef Ints ends = filled(rows + 1, 0), order = filled(count, 0), place = filled(columns, -1)
        cdef int* triples = self.triples.at
        for k in range(count):
            ends.at[self.rows.at[k] + 1] += 1
        for i in range(rows):
            ends.at[i + 1] += ends.at[i]
        for k in range(count):
            order.at[ends.at[self.rows.at[k]]] = 3 * k
            ends.at[self.rows.at[k]] += 1
        self.rows, self.indptr, self.indices = None, filled(rows + 1, 0), Ints()
        for i in range(rows):
            first = self.indices.size
            for k in range(begin, ends.at[i]):
                j = triples[order.at[k]]
                if place.at[j] < first:
                    place.at[j] = first
                    add_int(self.indices, j)
            sort(self.indices.at + first, self.indices.size - first)
            for k in range(first, self.indices.size):
                place.at[self.indices.at[k]] = k
            for k in range(begin, ends.at[i]):
                triples[order.at[k]] = place.at[triples[order.at[k]]]
            begin, self.indptr.at[i + 1] = ends.at[i], self.indices.size
        self.size = self.indices.size
        return 0

    cdef int take_constants(self, Circuit circuit) except -1:
        cdef Py_ssize_t k
        cdef Ints varying = Ints()
        cdef int* triple
        self.constants = Reals()
        self.constants.extend_to(self.size, 0)
        for k in range(self.triples.size // 3):
            triple = self.triples.at + 3 * k
            if triple[2] == CONSTANT:
                self.constants.at[triple[0]] += circuit.weight.at[triple[1]]
            else:
                add_three(varying, triple[0], triple[1], triple[2])
        self.triples, self.rows = varying, None
        return 0


@cython.final
cdef class Plan:
    def __cinit__(self, Circuit circuit not None, double limit):
        self.circuit, self.limit, self.slots = circuit, limit, first_free_slot(circuit)
        self.steps, self.matrix = Ints(), Entries()

    cdef int charge(self, double work) except -1:
        self.work += work
        if self.work > self.limit:
            raise OverLimit
        return 0

    cdef int new_slot(self) except -1:
        self.slots += 1  # each takes a step, and there is room for fewer steps than slots
        return self.slots - 1

    cdef int product(self, int a, int b) except -1:
        if a == self.circuit.one or b == self.circuit.one:
            return b if a == self.circuit.one else a
        add_three(self.steps, self.slots, a, b)
        return self.new_slot()

    cdef int slope(self, int node, int edge) noexcept:
        if self.circuit.op.at[node] == SUM and self.circuit.weight.at[edge] == 1:
            return self.circuit.one
        return first_slope_slot(self.circuit) + edge


@cython.final
cdef class Totals:
    """Adds up products by key. A key with a single product may need no slot of its own."""

    cdef Plan plan
    cdef Ints triples, where

    def __cinit__(self, Plan plan, int keys):
        self.plan, self.triples, self.where = plan, Ints(), filled(keys, 0)

    cdef int add(self, int key, int a, int b) except -1:
        cdef int* total = self.triples.at + self.where.at[key]
        if self.where.at[key] >= self.triples.size or total[0] != key:
            self.where.at[key] = self.triples.size
            return add_three(self.triples, key, a, b)
        if total[2] != OWN:
            add_three(self.plan.steps, self.plan.slots, total[1], total[2])
            total[1], total[2] = self.plan.new_slot(), OWN
        return add_three(self.plan.steps, total[1], a, b)

    cdef int move_to(self, Ints pairs) except -1:
        """Append each key with the slot of its total, and start afresh."""
        cdef Py_ssize_t k
        cdef int* total
        for k in range(self.triples.size // 3):
            total = self.triples.at + 3 * k
            add_int(pairs, total[0])
            add_int(pairs, total[1] if total[2] == OWN else self.plan.product(total[1], total[2]))
        self.triples.size = 0
        return 0


@cython.final
cdef class Gradients:
    """The gradients of some nodes, and of those that several of them share: the heads.

    Every other node below them belongs to one head, and gets the derivative of that head by it.
    """

    cdef Plan plan
    cdef Circuit circuit
    cdef Ints head, local, pairs, first, last
    cdef Totals totals

    def __cinit__(self, Plan plan, Ints head):
        """A wanted node is its own head, and the others have −1."""
        cdef Circuit c = plan.circuit
        cdef int k, e, child
        cdef Ints following = filled(c.nodes, -1), members = filled(c.nodes, -1)
        self.plan, self.circuit, self.head, self.totals = plan, c, head, Totals(plan, c.n)
        self.local, self.pairs = filled(c.nodes, 0), Ints()
        for k in range(c.nodes - 1, c.first_varying - 1, -1):
            if head.at[k] >= 0:
                for e in range(c.start.at[k], c.start.at[k + 1]):
                    child = c.child.at[e]
                    if child >= c.n and c.active.at[child]:
                        self.local.at[child] -= 1  # counts the users until it holds a slot
                        if head.at[child] != head.at[k]:
                            head.at[child] = head.at[k] if head.at[child] < 0 else child
        # A head's members are listed before it is reached, and not needed after it.
        self.first, self.last = members, following
        for k in range(c.first_varying, c.nodes):
            if head.at[k] < 0:
                continue
            following.at[k], members.at[head.at[k]] = members.at[head.at[k]], k
            if head.at[k] == k:
                self.local.at[k], e, child = c.one, self.pairs.size, k
                while child >= 0:
                    self.sweep(k, child)
                    child = following.at[child]
                self.totals.move_to(self.pairs)
                self.first.at[k], self.last.at[k] = e, self.pairs.size

    cdef int sweep(self, int head, int node) except -1:
        cdef Circuit c = self.circuit
        cdef Plan plan = self.plan
        cdef int e, k, child, slope, local = self.local.at[node]
        for e in range(c.start.at[node], c.start.at[node + 1]):
            child, slope = c.child.at[e], plan.slope(node, e)
            if child < c.n and node >= c.first_output:
                self.add(head, child, e, CONSTANT)
            elif child < c.n:
                self.add(head, child, local, slope)
            elif not c.active.at[child]:
                continue
            elif self.head.at[child] == child:
                plan.charge((self.last.at[child] - self.first.at[child]) // 2)
                slope = plan.product(local, slope)
                for k in range(self.first.at[child], self.last.at[child], 2):
                    self.add(head, self.pairs.at[k], slope, self.pairs.at[k + 1])
            elif self.local.at[child] == -1:
                self.local.at[child] = plan.product(local, slope)
            else:
                if self.local.at[child] < 0:
                    self.local.at[child] = plan.new_slot()
                add_three(plan.steps, self.local.at[child], local, slope)
        return 0

    cdef inline int add(self, int head, int variable, int a, int b) except -1:
        cdef int row = head - self.circuit.first_output
        if row < 0:
            return self.totals.add(variable, a, b)
        if row < self.circuit.m:
            return self.plan.matrix.add(row, variable, a, b)
        return add_three(self.plan.gradient.triples, variable, a, b)


def plan_jacobian(Circuit c not None, double limit):
    cdef Plan plan = Plan(c, limit)
    cdef Ints head = filled(c.nodes, -1)
    cdef int k
    for k in range(c.first_output, c.nodes):
        head.at[k] = k
    plan.gradient = Entries()
    plan.gradient.size = c.n
    Gradients(plan, head)
    plan.matrix.find_pattern(c.m, c.n)
    plan.matrix.take_constants(c)
    plan.gradient.take_constants(c)
    return plan


@cython.final
cdef class Pushing:
    """Holds the Hessian as weights on pairs of nodes, and moves them down to the variables."""

    cdef Plan plan
    cdef Circuit circuit
    cdef Gradients gradients
    cdef Totals totals
    cdef bint direct
    # The products that wait at the later node of their pair: linked records (next, other, a, b).
    cdef Ints waiting, records, partners, edges
    cdef int spare

    def __cinit__(self, Plan plan, bint direct):
        cdef Circuit c = plan.circuit
        self.plan, self.circuit, self.direct, self.spare = plan, c, direct, -1
        self.gradients = self.shortcuts()
        self.totals, self.waiting = Totals(plan, c.nodes), filled(c.nodes, -1)
        self.records, self.partners, self.edges = Ints(), Ints(), Ints()

    cdef bint bends(self, int node, int i, int j) noexcept:
        """Whether a curved node has a second derivative by its operands i and j."""
        cdef int* child = self.circuit.child.at + self.circuit.start.at[node]
        cdef int* active = self.circuit.active.at
        return active[child[i]] and active[child[j]] and couples(self.circuit.op.at[node], i, j)

    cdef Gradients shortcuts(self):
        """The gradients of the long sums inside functions; if direct, of all curved operands."""
        cdef Circuit c = self.circuit
        cdef Ints head = filled(c.nodes, -1), inside = filled(c.nodes, False)
        cdef int k, e, child, terms
        cdef bint curved, found = False
        for k in range(c.first_output - 1, c.first_varying - 1, -1):
            curved, terms = is_curved(c.op.at[k]) and c.degree.at[k] == 2, 0
            if not c.active.at[k] or not (curved or inside.at[k]):
                continue
            for e in range(c.start.at[k], c.start.at[k + 1]):
                child = c.child.at[e]
                if child >= c.n and c.active.at[child]:
                    inside.at[child] = True
                    terms += 1
                    if curved and self.direct:
                        head.at[child], found = child, True
            if inside.at[k] and terms >= MANY_TERMS and not self.direct:
                head.at[k], found = k, True
        return Gradients(self.plan, head) if found else None

    cdef int add(self, int i, int j, int a, int b) except -1:
        cdef int record = self.spare
        if i < j:
            i, j = j, i
        if i < self.circuit.n:
            return self.plan.matrix.add(i, j, a, b)
        if record < 0:
            record = self.records.size
            self.records.extend_to(<Py_ssize_t>record + 4, 0)
        else:
            self.spare = self.records.at[record]
        cdef int* fields = self.records.at + record
        fields[0], fields[1], fields[2], fields[3] = self.waiting.at[i], j, a, b
        self.waiting.at[i] = record
        return 0

    cdef inline int add_both_ways(self, int i, int j, int a, int b) except -1:
        """The two sides of the diagonal meet if both ends are one node."""
        if i == j:
            self.add(i, j, a, b)
        return self.add(i, j, a, b)

    cdef int collect(self, int node) except -1:
        """Fill `partners` with the nodes that are paired with this one, and their weights."""
        cdef int record = self.waiting.at[node]
        cdef int* fields
        while record >= 0:
            fields = self.records.at + record
            self.totals.add(fields[1], fields[2], fields[3])
            fields[0], self.spare, record = self.spare, record, fields[0]
        self.partners.size = 0
        return self.totals.move_to(self.partners)

    cdef int push(self, int node) except -1:
        cdef Circuit c = self.circuit
        cdef Gradients known = self.gradients
        cdef int e, f, k, other, weight, half, length
        self.collect(node)
        self.edges.size = 0
        for e in range(c.start.at[node], c.start.at[node + 1]):
            if c.active.at[c.child.at[e]]:
                add_int(self.edges, c.child.at[e])
                add_int(self.edges, self.plan.slope(node, e))
        cdef int* edges = self.edges.at
        cdef int count = self.edges.size // 2
        if known is not None and known.head.at[node] == node:
            length = (known.last.at[node] - known.first.at[node]) // 2
            if self.direct or (count >= MANY_TERMS and length <= SHORT_GRADIENT * count):
                edges, count = known.pairs.at + known.first.at[node], length
        for k in range(self.partners.size // 2):
            other, weight = self.partners.at[2 * k], self.partners.at[2 * k + 1]
            self.plan.charge(count if other != node else count * (count + 3.0) / 2)
            for e in range(count):
                if other != node:
                    self.add_both_ways(edges[2 * e], other, weight, edges[2 * e + 1])
                    continue
                half = self.plan.product(weight, edges[2 * e + 1])
                for f in range(e):
                    self.add_both_ways(edges[2 * e], edges[2 * f], half, edges[2 * f + 1])
                self.add(edges[2 * e], edges[2 * e], half, edges[2 * e + 1])
        return 0

    cdef int run(self) except -1:
        cdef Circuit c = self.circuit
        cdef int k, i, j, count, slot = first_curvature_slot(c) + c.curvatures
        cdef int* child
        for k in range(c.first_output - 1, c.first_varying - 1, -1):
            if self.waiting.at[k] >= 0:
                self.push(k)
            if not (c.active.at[k] and is_curved(c.op.at[k])):
                continue
            child, count = c.child.at + c.start.at[k], c.start.at[k + 1] - c.start.at[k]
            for i in range(count - 1, -1, -1):
                for j in range(i, -1, -1):
                    slot -= 1
                    if i == j and self.bends(k, i, j):
                        self.add(child[i], child[j], slot, c.one)
                    elif self.bends(k, i, j):
                        self.add_both_ways(child[i], child[j], slot, c.one)
        return 0


def plan_hessian(Circuit c not None, double limit, bint direct):
    cdef Plan plan = Plan(c, limit)
    Pushing(plan, direct).run()
    plan.matrix.find_pattern(c.n, c.n)
    return plan


def hessian_bound(Circuit c not None):
    cdef Reals widths = Reals()
    cdef double pairs = 0, width
    cdef int k, e
    widths.extend_to(c.n, 1)
    widths.extend_to(c.nodes, 0)
    for k in range(c.first_varying, c.first_output):
        if c.active.at[k]:
            width = 0
            for e in range(c.start.at[k], c.start.at[k + 1]):
                width += widths.at[c.child.at[e]]
            widths.at[k] = width = min(width, c.n)
            if is_curved(c.op.at[k]) and c.degree.at[k] == 2:
                pairs += width * (width + 3) / 2
    return pairs
