"""LAPACK's symmetric indefinite factorisation, with the inertia read from its pivots."""

cimport numpy as cnp
from libc.math cimport isfinite
from libc.string cimport memset
from scipy.linalg.cython_lapack cimport dsytrf, dsytrs

from alm._kernels.arrays cimport reading, writing
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

cdef int BLOCK = 32


cdef class BunchKaufman:
    cdef int n
    cdef bint factored
    cdef double[::1] a, work
    cdef int[::1] pivots

    def __cinit__(self, int n):
        if not 0 < n <= 46340:  # LAPACK indexes with 32 bits
            raise ValueError("the order of a dense matrix must be between 1 and 46340")
        self.n = n
        self.a, self.work = np.zeros(n * n), np.zeros(n * BLOCK)
        self.pivots = np.zeros(n, dtype=np.intc)

    def factor(self, Csr lower not None):
        cdef int n = self.n, size = n * BLOCK, info = 0, positive = 0
        cdef Py_ssize_t i, k
        cdef double* a = &self.a[0]
        cdef const double* values = reading(lower.data, lower.nnz)
        if lower.rows != n or lower.columns != n:
            raise ValueError(f"expected a matrix of order {n}")
        self.factored = False
        memset(a, 0, sizeof(double) * n * n)
        for i in range(n):
            for k in range(lower.start[i], lower.start[i + 1]):
                if not isfinite(values[k]):
                    return -1
                a[lower.index[k] * n + i] = values[k]
        dsytrf(b"L", &n, a, &n, &self.pivots[0], &self.work[0], &size, &info)
        if info != 0:
            return -1
        self.factored = True
        i = 0
        while i < n:  # a 2x2 pivot has one eigenvalue of each sign
            positive += self.pivots[i] < 0 or a[i * n + i] > 0
            i += 2 if self.pivots[i] < 0 else 1
        return positive

    def solve(self, cnp.ndarray vector):
        cdef int one = 1, info = 0
        cdef double* b = writing(vector, self.n)
        if not self.factored:
            raise ValueError("there are no factors to solve with")
        dsytrs(b"L", &self.n, &one, &self.a[0], &self.n, &self.pivots[0], b, &self.n, &info)
