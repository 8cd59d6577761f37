"""Turn affine rows with one free variable into bounds, and map the multipliers back."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from alm._kernels.arrays cimport reading, writing
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

cdef int SWEEPS = 10  # a row that fixes its variable may leave earlier rows with one
cdef double ROUND_OFF = 1e-13  # of a row's value, relative to its terms
cdef double LARGE_TERMS = 1e5  # beside the bound: the offset would then carry 1e-11 of round-off


cdef class Reduction:
    cdef readonly Py_ssize_t count
    cdef readonly bint contradictory
    cdef Csr matrix
    cdef int[:, ::1] log  # the row and its entry, in the order of removal
    cdef readonly int[:, ::1] owner  # the row that gave each lower and each upper bound

    def __cinit__(self, Csr jacobian not None):
        self.matrix = jacobian.copy()
        self.log = np.zeros((jacobian.rows, 2), dtype=np.intc)
        self.owner = np.full((jacobian.columns, 2), -1, dtype=np.intc)

    def tighten(
        self, cnp.ndarray affine, cnp.ndarray x, cnp.ndarray g, cnp.ndarray lower,
        cnp.ndarray upper, cnp.ndarray row_lower, cnp.ndarray row_upper,
    ):
        cdef Csr matrix = self.matrix
        cdef Py_ssize_t n = matrix.columns, m = matrix.rows, i, j, k, entry, free
        cdef const double* a = reading(matrix.data, matrix.nnz)
        cdef const double* is_affine = reading(affine, m)
        cdef const double* x_ = reading(x, n)
        cdef const double* g_ = reading(g, m)
        cdef double* lo = writing(lower, n)
        cdef double* hi = writing(upper, n)
        cdef double* row_lo = writing(row_lower, m)
        cdef double* row_hi = writing(row_upper, m)
        cdef double offset, terms, low, high, slack
        cdef bint fixed = True
        if self.count:
            raise ValueError("a reduction is used once")
        for _ in range(SWEEPS):
            if not fixed:
                break
            fixed = False
            for i in range(m):
                if not is_affine[i] or (row_lo[i] == -INFINITY and row_hi[i] == INFINITY):
                    continue
                entry, free, offset, terms = -1, 0, g_[i], 0
                for k in range(matrix.start[i], matrix.start[i + 1]):
                    j = matrix.index[k]
                    terms += fabs(a[k] * x_[j])
                    if lo[j] == hi[j]:
                        offset += a[k] * (lo[j] - x_[j])
                        terms += fabs(a[k] * lo[j])
                    elif a[k] != 0:
                        entry, free, offset = k, free + 1, offset - a[k] * x_[j]
                terms += fabs(offset)
                if free > 1 or not terms < LARGE_TERMS * max(1, min(fabs(row_lo[i]), fabs(row_hi[i]))):
                    continue
                slack = ROUND_OFF * terms
                if free == 0:
                    self.contradictory = not row_lo[i] - slack <= offset <= row_hi[i] + slack
                else:
                    j, slack = matrix.index[entry], slack / fabs(a[entry])
                    low, high = (row_lo[i] - offset) / a[entry], (row_hi[i] - offset) / a[entry]
                    if a[entry] < 0:
                        low, high = high, low
                    self.contradictory = not (low - slack <= hi[j] and high + slack >= lo[j])
                    self.contradictory |= low == INFINITY or high == -INFINITY
                    if low >= lo[j]:
                        lo[j], self.owner[j, 0] = min(low, hi[j]) + 0.0, i
                    if high <= hi[j]:
                        hi[j], self.owner[j, 1] = max(high, lo[j]) + 0.0, i
                    fixed |= lo[j] == hi[j]
                if self.contradictory:
                    return
                self.log[self.count, 0], self.log[self.count, 1] = i, entry
                self.count += 1
                row_lo[i], row_hi[i] = -INFINITY, INFINITY

    def restore(self, cnp.ndarray y, cnp.ndarray z, cnp.ndarray l1_slope):
        cdef Csr matrix = self.matrix
        cdef const double* a = reading(matrix.data, matrix.nnz)
        cdef double* y_ = writing(y, matrix.rows)
        cdef double* z_ = writing(z, matrix.columns)
        cdef const double* kept = reading(l1_slope, matrix.columns)
        cdef Py_ssize_t i, j, k, t, entry
        for t in range(self.count - 1, -1, -1):
            i, entry = self.log[t, 0], self.log[t, 1]
            if entry < 0:
                continue
            j = matrix.index[entry]
            if z_[j] != kept[j] and self.owner[j, <int>(z_[j] > kept[j])] == i:
                y_[i] = (z_[j] - kept[j]) / a[entry]
                for k in range(matrix.start[i], matrix.start[i + 1]):
                    z_[matrix.index[k]] -= a[k] * y_[i]
                z_[j] = kept[j]
