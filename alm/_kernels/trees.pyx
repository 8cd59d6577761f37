"""Put trees of Python objects on a tape, without recursion. Large subtrees are walked once."""

from cpython.object cimport PyObject
from libc.math cimport isfinite
from libc.stdint cimport uint64_t, uintptr_t
from libc.stdlib cimport calloc, free

from alm._kernels.growing cimport Ints, add_three, filled
from alm._kernels.operations cimport NEG, NOT, SUM, VARIABLE
from alm._kernels.tape cimport ONE, Tape

import enum

cdef enum:  # in the order of `Kind`
    NUMBER = -5, UNKNOWN, LEAF, FUNCTION, COMPOUND

cdef enum:
    # A subtree of fewer items is walked again where it is shared. Most are not shared, and
    # remembering them all would take more memory than the tape.
    LARGE = 24

Kind = enum.IntEnum("Kind", "NUMBER UNKNOWN LEAF FUNCTION COMPOUND", start=NUMBER, module=__name__)


cdef struct Known:
    PyObject* item
    int node


cdef class TreeWalker:
    cdef readonly Tape tape
    cdef readonly list unknowns
    cdef dict kinds
    cdef Ints state
    cdef list kept  # the remembered objects, so that no address is used twice
    cdef Known* table
    cdef size_t mask

    def __cinit__(self):
        self.tape, self.unknowns, self.kinds, self.kept = Tape(), [], {}, []
        self.state = Ints()
        self.resize(64)

    def __dealloc__(self):
        free(self.table)

    def add(self, int row, double factor, root):
        self.walk(root)
        self.tape.pop_into(row, factor)

    def node(self, root):
        self.walk(root)
        return self.tape.pop()

    def columns(self, list items not None):
        cdef Ints found = filled(len(items), -1)
        cdef Known* known
        cdef Py_ssize_t k
        for k in range(len(items)):
            known = self.find(<PyObject*>items[k])
            if known.item != NULL and self.tape.op.at[known.node] == VARIABLE:
                found.at[k] = self.tape.child.at[self.tape.start.at[known.node]]
        return found.array()

    cdef inline Known* find(self, PyObject* item) noexcept:
        cdef size_t place = (<uint64_t><uintptr_t>item * 0x9E3779B97F4A7C15ULL >> 32) & self.mask
        while self.table[place].item != NULL and self.table[place].item != item:
            place = (place + 1) & self.mask
        return self.table + place

    cdef int resize(self, size_t size) except -1:
        cdef Known* old = self.table
        cdef Known* table = <Known*>calloc(size, sizeof(Known))
        cdef size_t k, count = self.mask + 1 if old != NULL else 0
        if table == NULL:
            raise MemoryError
        self.table, self.mask = table, size - 1
        for k in range(count):
            if old[k].item != NULL:
                self.find(old[k].item)[0] = old[k]
        free(old)
        return 0

    cdef int remember(self, item, int node) except -1:
        """The node also goes on the tape's stack."""
        self.find(<PyObject*>item)[0] = Known(<PyObject*>item, self.tape.checked(node))
        self.kept.append(item)
        if <size_t>(2 * len(self.kept)) > self.mask:
            self.resize(2 * (self.mask + 1))
        return self.tape.push(node, 1)

    cdef int kind(self, item) except? -1:
        found = self.kinds.get(type(item))
        if found is None:
            found = self.kinds[type(item)] = int(self.kind_of(item))
        return found

    cdef int walk(self, root) except -1:
        """For each open node, `objects` holds it and its operands, and `state` holds its kind,
        the count of `steps` before it, and how many operands are done."""
        cdef Tape tape = self.tape
        cdef list objects = [None, (root,)]
        cdef Ints state = self.state
        state.size = 0
        add_three(state, 0, 0, 0)
        cdef int* top = state.at
        cdef Known* known
        cdef int kind, count, before, steps = 0  # a remembered subtree counts as one step
        operands = objects[1]
        while True:
            if top[2] < len(operands):
                item = operands[top[2]]
                top[2] += 1
                steps += 1
                if (type(item) is float or type(item) is int) and is_usual(item):
                    tape.push(ONE, item)
                    continue
                known = self.find(<PyObject*>item)
                if known.item != NULL:
                    tape.push(known.node, 1)
                    continue
                kind = self.kind(item)
                if kind == NUMBER:
                    tape.push(ONE, self.number(item, objects[len(objects) - 2]))
                elif kind == UNKNOWN and not item.fixed:
                    self.unknowns.append(item)
                    self.remember(item, tape.variable(len(self.unknowns) - 1))
                elif kind == UNKNOWN or kind == LEAF:
                    self.remember(item, self.leaf(item))
                else:
                    if kind == FUNCTION:
                        kind = self.function(item)
                    operands = self.operands(item) if kind == COMPOUND else item.args
                    add_three(state, kind, steps, 0)
                    top = state.at + state.size - 3
                    objects.append(item)
                    objects.append(operands)
                continue
            if state.size == 3:
                return 0
            kind, before, count = top[0], top[1], top[2]
            objects.pop()
            item = objects.pop()
            operands = objects[len(objects) - 1]
            state.size -= 3
            top -= 3
            if kind == COMPOUND:
                self.remember(item, self.build(item, tape.pop_all(count)))
                steps = before
                continue
            if kind != SUM and count != (1 if NOT <= kind <= NEG else 2):
                raise ValueError(f"a {type(item).__name__} cannot have {count} operands")
            tape.reduce(kind, count)
            if steps - before >= LARGE:
                self.remember(item, tape.pop())
                steps = before


cdef inline bint is_usual(number) noexcept:
    try:
        return isfinite(<double>number)
    except OverflowError:
        return False
