cimport numpy as cnp


cdef class Csr:
    cdef readonly Py_ssize_t rows, columns, nnz
    cdef readonly cnp.ndarray data
    cdef int[::1] start, index

    cdef void add_product_(self, const double* v, double* out) except *
    cdef void add_transposed_(self, const double* v, double* out) except *
    cdef void add_symmetric_(self, const double* v, double* out) except *
