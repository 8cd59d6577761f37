from alm._kernels.sparse cimport Csr


cdef class Fronts:
    cdef readonly Csr matrix
    cdef readonly double cost
    cdef readonly Py_ssize_t count, entries
    cdef int[::1] first, children, rest_start, rest, relative, entry_start, order
    cdef int[:, ::1] placed
