"""Assembly and residuals of the saddle-point matrix [H + D, Jᵀ; J, -E]."""

cimport numpy as cnp
from libc.math cimport fabs

from alm._kernels.arrays cimport reading, worst, writing
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()


cdef class Saddle:
    cdef readonly Csr matrix
    cdef Csr hessian, jacobian
    cdef Py_ssize_t n, size
    cdef double[::1] terms, curvature

    def __cinit__(self, Csr hessian not None, Csr jacobian not None):
        cdef Py_ssize_t i, k, at = 0, n = hessian.rows
        if hessian.columns != n or jacobian.columns != n:
            raise ValueError("the Hessian and the Jacobian differ in their number of variables")
        self.hessian, self.jacobian, self.n, self.size = hessian, jacobian, n, n + jacobian.rows
        cdef int[::1] start = np.zeros(self.size + 1, dtype=np.intc)
        cdef int[::1] index = np.zeros(hessian.nnz + jacobian.nnz + self.size, dtype=np.intc)
        for i in range(self.size):  # each row ends with its diagonal entry
            if i < n:
                for k in range(hessian.start[i], hessian.start[i + 1]):
                    if hessian.index[k] < i:
                        index[at] = hessian.index[k]
                        at += 1
            else:
                for k in range(jacobian.start[i - n], jacobian.start[i - n + 1]):
                    index[at] = jacobian.index[k]
                    at += 1
            index[at] = i
            at += 1
            start[i + 1] = at
        self.matrix = Csr(self.size, start, np.asarray(index)[:at])
        self.terms, self.curvature = np.zeros(self.size), np.zeros(n)

    def assemble(self, cnp.ndarray scale, cnp.ndarray diagonal):
        cdef Csr hessian = self.hessian, jacobian = self.jacobian
        cdef const double* h = reading(hessian.data, hessian.nnz)
        cdef const double* a = reading(jacobian.data, jacobian.nnz)
        cdef const double* s = reading(scale, self.size)
        cdef const double* d = reading(diagonal, self.size)
        cdef double* out = writing(self.matrix.data, self.matrix.nnz)
        cdef Py_ssize_t i, j, k, at = 0, n = self.n
        cdef double pivot, factor, sign
        for i in range(self.size):
            sign = 1 if i < n else -1
            pivot = d[i]
            if i < n:
                for k in range(hessian.start[i], hessian.start[i + 1]):
                    j = hessian.index[k]
                    if j < i:
                        factor = s[i] * s[j]
                        out[at] = h[k] * factor if factor != 0 else 0
                        at += 1
                    elif j == i:
                        pivot += h[k]
                        self.curvature[i] = fabs(h[k] * s[i] * s[i]) if s[i] != 0 else 0
            else:
                for k in range(jacobian.start[i - n], jacobian.start[i - n + 1]):
                    factor = s[i] * s[jacobian.index[k]]
                    out[at] = a[k] * factor if factor != 0 else 0
                    at += 1
            pivot = pivot * s[i] * s[i] if s[i] != 0 else 1
            out[at] = sign * pivot
            at += 1

    def shift(self, double delta, double bend):
        cdef Csr matrix = self.matrix
        cdef double* a = writing(matrix.data, matrix.nnz)
        cdef Py_ssize_t i, k
        for i in range(self.n):
            self.terms[i] = self.curvature[i]
            for k in range(matrix.start[i], matrix.start[i + 1] - 1):
                self.terms[i] += fabs(a[k])
                self.terms[matrix.index[k]] += fabs(a[k])
        for i in range(self.n):
            a[matrix.start[i + 1] - 1] += delta * (1 + bend * self.terms[i])

    def residual(self, cnp.ndarray rhs, cnp.ndarray solution, cnp.ndarray out):
        cdef Csr matrix = self.matrix
        cdef const double* a = reading(matrix.data, matrix.nnz)
        cdef const double* b = reading(rhs, self.size)
        cdef const double* x = reading(solution, self.size)
        cdef double* r = writing(out, self.size)
        cdef Py_ssize_t i, j, k, last
        cdef double term, total, size, error = 0, largest = 0
        for i in range(self.size):
            last = matrix.start[i + 1] - 1
            term = a[last] * x[i]
            total, size = b[i] - term, fabs(b[i]) + fabs(term)
            for k in range(matrix.start[i], last):
                j = matrix.index[k]
                term = a[k] * x[j]
                total -= term
                size += fabs(term)
                term = a[k] * x[i]
                r[j] -= term
                self.terms[j] += fabs(term)
            r[i], self.terms[i] = total, size
            largest = worst(largest, fabs(b[i]))
        # A row whose terms all vanish is measured against the right-hand side as a whole.
        largest = 1e-3 * largest + 1e-300
        for i in range(self.size):
            error = worst(error, fabs(r[i]) / (self.terms[i] + largest))
        return error
