cimport cython

from alm._kernels.circuit cimport Circuit
from alm._kernels.growing cimport Ints, Reals


@cython.final
cdef class Entries:
    # Each triple (i, a, b) adds slot a times slot b to entry i, which starts at its constant.
    cdef Ints triples, rows
    cdef Reals constants
    cdef readonly Py_ssize_t size
    cdef readonly Ints indptr, indices

    cdef int add(self, int row, int column, int a, int b) except -1
    cdef int find_pattern(self, int rows, int columns) except -1
    cdef int take_constants(self, Circuit circuit) except -1


@cython.final
cdef class Plan:
    cdef Circuit circuit
    cdef Ints steps  # triples like those of `Entries`, which fill the slots in between
    cdef int slots
    cdef readonly double work
    cdef double limit
    cdef readonly Entries matrix, gradient

    cdef int charge(self, double work) except -1
    cdef int new_slot(self) except -1
    cdef int product(self, int a, int b) except -1
    cdef int slope(self, int node, int edge) noexcept
