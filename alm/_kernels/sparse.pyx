"""A sparse matrix with a fixed, validated pattern and values that change in place."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcmp

from alm._kernels.arrays cimport reading, worst, writing

import numpy as np

cnp.import_array()


cdef class Csr:
    def __cinit__(self, Py_ssize_t columns, indptr, indices, data=None):
        cdef Py_ssize_t i, k
        # The pattern is copied and never handed out, so one check covers every later call.
        self.start = np.array(indptr, dtype=np.intc)
        self.index = np.array(indices, dtype=np.intc)
        self.rows, self.columns, self.nnz = self.start.shape[0] - 1, columns, self.index.shape[0]
        if self.rows < 0 or columns < 0 or self.start[0] != 0 or self.start[self.rows] != self.nnz:
            raise ValueError("the row pointers do not match the column indices")
        for i in range(self.rows):
            if self.start[i] > self.start[i + 1]:
                raise ValueError("the row pointers must not decrease")
        for k in range(self.nnz):
            if not 0 <= self.index[k] < columns:
                raise ValueError("a column index is out of range")
        self.data = np.zeros(self.nnz) if data is None else np.array(data, dtype=np.float64)
        reading(self.data, self.nnz)

    def __reduce__(self):
        return Csr, (self.columns, self.indptr, self.indices, self.data)

    def copy(self):
        return Csr(self.columns, self.start, self.index, self.data)

    def has_pattern_of(self, Csr other not None):
        return self is other or (
            (self.rows, self.columns, self.nnz) == (other.rows, other.columns, other.nnz)
            and memcmp(&self.start[0], &other.start[0], (self.rows + 1) * sizeof(int)) == 0
            and not (self.nnz and memcmp(&self.index[0], &other.index[0], self.nnz * sizeof(int)))
        )

    @property
    def indptr(self):
        return np.array(self.start)

    @property
    def indices(self):
        return np.array(self.index)

    cdef void add_product_(self, const double* v, double* out) except *:
        cdef const double* a = reading(self.data, self.nnz)
        cdef Py_ssize_t i, k
        cdef double total
        for i in range(self.rows):
            total = 0
            for k in range(self.start[i], self.start[i + 1]):
                total += a[k] * v[self.index[k]]
            out[i] += total

    cdef void add_transposed_(self, const double* v, double* out) except *:
        cdef const double* a = reading(self.data, self.nnz)
        cdef Py_ssize_t i, k
        cdef double factor
        for i in range(self.rows):
            factor = v[i]
            if factor != 0:  # a row without a multiplier may have an undefined derivative
                for k in range(self.start[i], self.start[i + 1]):
                    out[self.index[k]] += a[k] * factor

    cdef void add_symmetric_(self, const double* v, double* out) except *:
        cdef const double* a = reading(self.data, self.nnz)
        cdef Py_ssize_t i, j, k
        cdef double total, factor
        if self.rows != self.columns:
            raise ValueError("a symmetric matrix must be square")
        for i in range(self.rows):
            total, factor = 0, v[i]
            for k in range(self.start[i], self.start[i + 1]):
                j = self.index[k]
                total += a[k] * v[j]
                if j != i:
                    out[j] += a[k] * factor
            out[i] += total

    def add_product(self, cnp.ndarray v, cnp.ndarray out):
        self.add_product_(reading(v, self.columns), writing(out, self.rows))

    def add_transposed(self, cnp.ndarray v, cnp.ndarray out):
        self.add_transposed_(reading(v, self.rows), writing(out, self.columns))

    def add_symmetric(self, cnp.ndarray v, cnp.ndarray out):
        self.add_symmetric_(reading(v, self.columns), writing(out, self.rows))

    def column_terms(self, cnp.ndarray v, cnp.ndarray out):
        cdef const double* a = reading(self.data, self.nnz)
        cdef const double* v_ = reading(v, self.rows)
        cdef double* out_ = writing(out, self.columns)
        cdef Py_ssize_t i, k
        for i in range(self.columns):
            out_[i] = 0
        for i in range(self.rows):
            if v_[i] != 0:
                for k in range(self.start[i], self.start[i + 1]):
                    out_[self.index[k]] += fabs(a[k] * v_[i])

    def row_terms(self, cnp.ndarray v, cnp.ndarray out):
        cdef const double* a = reading(self.data, self.nnz)
        cdef const double* v_ = reading(v, self.columns)
        cdef double* out_ = writing(out, self.rows)
        cdef Py_ssize_t i, k
        cdef double largest
        for i in range(self.rows):
            largest = 0
            for k in range(self.start[i], self.start[i + 1]):
                largest = worst(largest, fabs(a[k] * v_[self.index[k]]))
            out_[i] = largest


cdef class Scatter:
    cdef int[::1] index
    cdef Py_ssize_t size

    def __cinit__(self, index, Py_ssize_t size):
        self.index, self.size = np.array(index, dtype=np.intc), size
        for k in range(self.index.shape[0]):
            if not 0 <= self.index[k] < size:
                raise ValueError("an index is out of range")

    def add(self, cnp.ndarray values, cnp.ndarray out):
        cdef const double* v = reading(values, self.index.shape[0])
        cdef double* out_ = writing(out, self.size)
        cdef Py_ssize_t k
        for k in range(self.index.shape[0]):
            out_[self.index[k]] += v[k]
