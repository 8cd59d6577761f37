"""The two-loop recursion of L-BFGS, on all variables or a subset."""

cimport numpy as cnp
from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport daxpy

from alm._kernels.arrays cimport inner, reading, writing

import numpy as np

cnp.import_array()

# A pair counts when the cosine between s and y is above this.
cdef double LEAST_COSINE = 1e-12


cdef class Pairs:
    cdef Py_ssize_t n, memory, head
    cdef readonly Py_ssize_t count
    cdef bint masked
    cdef double[:, ::1] s, y
    cdef double[::1] rho, scale, alpha, mask, work

    def __cinit__(self, int n, int memory):
        if n < 0 or memory < 1:
            raise ValueError("L-BFGS needs a memory of at least 1")
        self.n, self.memory = n, memory
        self.s, self.y = np.zeros((memory, n + 1)), np.zeros((memory, n + 1))
        self.rho, self.scale, self.alpha = np.zeros(memory), np.zeros(memory), np.zeros(memory)
        self.mask, self.work = np.ones(n + 1), np.zeros(n + 1)

    def clear(self):
        self.count = self.head = 0

    def push(
        self, cnp.ndarray x_old, cnp.ndarray x_new, double a, cnp.ndarray r_old, double b,
        cnp.ndarray r_new,
    ):
        cdef Py_ssize_t i, n = self.n, k = self.head
        cdef const double* x0 = reading(x_old, n)
        cdef const double* x1 = reading(x_new, n)
        cdef const double* r0 = reading(r_old, n)
        cdef const double* r1 = reading(r_new, n)
        cdef double* s = &self.s[k, 0]
        cdef double* y = &self.y[k, 0]
        for i in range(n):
            s[i] = x1[i] - x0[i]
            y[i] = b * r1[i] - a * r0[i]
        self.measure(k)
        self.head = (k + 1) % self.memory
        self.count = min(self.count + 1, self.memory)

    cdef void measure(self, Py_ssize_t k) noexcept:
        """Curvature of pair k under the mask. rho = 0 marks a pair to skip."""
        cdef Py_ssize_t i, n = self.n
        cdef double* s = &self.s[k, 0]
        cdef double* y = &self.y[k, 0]
        cdef double* work = &self.work[0]
        cdef double* mask = &self.mask[0]
        if self.masked:
            for i in range(n):
                work[i] = mask[i] * y[i]
            y = work
        cdef double sy = inner(n, s, y), yy = inner(n, y, y)
        cdef bint usable = sy > LEAST_COSINE * sqrt(yy) * sqrt(inner(n, s, s)) and yy > 0
        self.rho[k] = 1 / sy if usable else 0
        self.scale[k] = sy / yy if usable else 0

    def restrict(self, cnp.ndarray free):
        cdef const double* new = reading(free, self.n)
        cdef Py_ssize_t i
        cdef bint changed = False
        self.masked = False
        for i in range(self.n):
            changed |= new[i] != self.mask[i]
            self.masked |= new[i] == 0
            self.mask[i] = new[i]
        if changed:
            for i in range(self.count):
                self.measure(i)

    cdef inline void add(self, double factor, double* v, double* q) noexcept:
        cdef int i, n = <int>self.n, one = 1
        cdef double* mask = &self.mask[0]
        if self.masked:
            for i in range(n):
                q[i] += factor * v[i] * mask[i]
        else:
            daxpy(&n, &factor, v, &one, q, &one)

    def apply(self, cnp.ndarray vector):
        cdef Py_ssize_t i, j, k, n = self.n
        cdef double* q = writing(vector, n)
        cdef double scale = 0
        for i in range(n):
            q[i] *= self.mask[i]
        for j in range(self.count):
            k = (self.head - 1 - j + self.memory) % self.memory
            if self.rho[k] > 0:
                scale = scale if scale > 0 else self.scale[k]
                self.alpha[k] = self.rho[k] * inner(n, &self.s[k, 0], q)
                self.add(-self.alpha[k], &self.y[k, 0], q)
        if scale == 0:
            return False
        for i in range(n):
            q[i] *= scale
        for j in range(self.count - 1, -1, -1):
            k = (self.head - 1 - j + self.memory) % self.memory
            if self.rho[k] > 0:
                self.add(
                    self.alpha[k] - self.rho[k] * inner(n, &self.y[k, 0], q), &self.s[k, 0], q
                )
        return True
