cimport cython

from alm._kernels.growing cimport Ints, Reals


cdef enum:
    ONE = 0  # the node of the number 1. Every other constant is a multiple of it.


@cython.final
cdef class Tape:
    # Node k applies op[k] to child[start[k]:start[k + 1]]. A leaf has its index in their place.
    cdef Ints op, start, child
    cdef Reals weight  # of each term of a sum
    cdef Ints hashes, table, variables
    cdef Ints term_row, term_node  # row i is the sum of its terms, and the objective is row −1
    cdef Reals term_weight
    cdef Ints stack  # operands that wait for their operation, each with a factor
    cdef Reals factors
    cdef readonly dict functions

    cdef int push(self, int node, double factor) except -1
    cdef int reduce(self, int op, Py_ssize_t count) except -1
    cdef int pop(self) except -1
    cdef list pop_all(self, Py_ssize_t count)
    cdef int pop_into(self, int row, double factor) except -1
    cdef int checked(self, int node) except -1
    cpdef int variable(self, int index) except -1
    cpdef int add_term(self, int row, int node, double factor) except -1

    cdef int begin(self, int child, double weight) except -1
    cdef int finish(self, int op) except -1
    cdef int scaled_node(self, int node, double factor) except -1
    cdef int operation_node(self, int op, int a, int b) except -1
    cdef int reduce_sum(self, Py_ssize_t count) except -1
    cdef int push_unary(self, int op, int a, double u) except -1
    cdef int push_binary(self, int op, int a, double u, int b, double v) except -1
    cdef int push_power(self, int a, double u, int b, double v) except -1
