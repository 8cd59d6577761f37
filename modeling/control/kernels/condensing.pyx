"""Eliminate the states from the derivatives of multiple shooting."""

cimport numpy as cnp
from libc.string cimport memcpy, memset
from scipy.linalg.cython_blas cimport dgemm

from alm._kernels.arrays cimport reading, writing
from alm._kernels.rows cimport CHUNK, aligned, ascends_within, padded
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

cdef enum:
    BAND = 32  # rows of the lower triangle in one matrix product


cdef class Condenser:
    cdef Csr jacobian
    cdef Py_ssize_t horizon, nx, nu, nz, rows, n, inputs, width
    cdef double[::1] tangents, block
    cdef const int* start
    cdef const int* index

    def __cinit__(
        self, Csr jacobian not None, Py_ssize_t horizon, Py_ssize_t nx, Py_ssize_t nu,
        Py_ssize_t constraints,
    ):
        cdef Py_ssize_t i, k, end, low
        self.jacobian, self.horizon, self.nx, self.nu = jacobian, horizon, nx, nu
        self.nz, self.rows, self.inputs = nx + nu, nx + constraints, horizon * nu
        self.n, self.start, self.index = jacobian.columns, &jacobian.start[0], &jacobian.index[0]
        if (
            min(horizon - 1, nx - 1, nu - 1, constraints) < 0
            or max(horizon, nx, nu, constraints) > self.n + jacobian.rows
            or self.n != horizon * self.nz + nx
            or jacobian.rows < horizon * self.rows
        ):
            raise ValueError("the Jacobian does not have the size of these stages")
        for i in range(jacobian.rows):
            k = min(i // self.rows, horizon)
            low, end = k * self.nz, self.start[i + 1] - self.defines_state(i)
            if not ascends_within(self.index, self.start[i], end, low, low + self.nz) or (
                self.defines_state(i) and self.index[end] != low + self.nz + i % self.rows
            ):
                raise ValueError("the Jacobian does not have the structure of these stages")
        self.width = padded(self.inputs)
        self.tangents = np.zeros(3 * self.nz * self.width + CHUNK)
        self.block = np.zeros(self.nz * self.nz)

    cdef inline bint defines_state(self, Py_ssize_t row) noexcept:
        return row < self.horizon * self.rows and row % self.rows < self.nx

    def forward(self, cnp.ndarray inputs, cnp.ndarray out):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef const double* v = reading(inputs, self.inputs)
        cdef double* w = writing(out, self.n)
        cdef Py_ssize_t k, i, j, row
        cdef double total
        memset(w, 0, self.nx * sizeof(double))
        for k in range(self.horizon):
            for i in range(self.nu):
                w[k * self.nz + self.nx + i] = v[k * self.nu + i]
            for i in range(self.nx):
                total, row = 0, k * self.rows + i
                for j in range(self.start[row], self.start[row + 1] - 1):
                    total += a[j] * w[self.index[j]]
                w[(k + 1) * self.nz + i] = total

    def backward(self, cnp.ndarray gradient, cnp.ndarray multipliers, cnp.ndarray out):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef double* w = writing(gradient, self.n)
        cdef double* y = writing(multipliers, self.jacobian.rows)
        cdef double* reduced = writing(out, self.inputs)
        cdef Py_ssize_t k, i, j, row, last = self.jacobian.rows
        cdef double factor
        cdef bint costate
        for k in range(self.horizon, -1, -1):
            for row in range(k * self.rows, last):
                costate = k < self.horizon and row - k * self.rows < self.nx
                if costate:
                    y[row] = w[(k + 1) * self.nz + row - k * self.rows]
                factor = y[row]
                if factor != 0:
                    for j in range(self.start[row], self.start[row + 1] - costate):
                        w[self.index[j]] += a[j] * factor
            last = k * self.rows
            for i in range(self.nu if k < self.horizon else 0):
                reduced[k * self.nu + i] = w[k * self.nz + self.nx + i]

    cdef double* advance(self, const double* a, Py_ssize_t k) noexcept:
        """The derivatives of (x_k, u_k) by all inputs, from those of the stage before."""
        cdef double* s = aligned(self.tangents) + k % 2 * self.nz * self.width
        cdef double* before = aligned(self.tangents) + (k + 1) % 2 * self.nz * self.width
        cdef double* dense = &self.block[0]
        cdef Py_ssize_t i, j, row, nz = self.nz
        if k == 0:
            self.tangents[:] = 0
        else:
            memset(dense, 0, self.nx * nz * sizeof(double))
            for i in range(self.nx):
                row = (k - 1) * self.rows + i
                for j in range(self.start[row], self.start[row + 1] - 1):
                    dense[i * nz + self.index[j] - (k - 1) * nz] = a[j]
            self.multiply(dense, before, self.nx, k * self.nu, s)
        memset(s + self.nx * self.width, 0, self.nu * self.width * sizeof(double))
        for i in range(self.nu if k < self.horizon else 0):
            s[(self.nx + i) * self.width + k * self.nu + i] = 1
        return s

    cdef void multiply(self, double* left, double* right, int rows, int columns, double* out) noexcept:
        """out = left right. BLAS reads by columns, so it sees the transposes."""
        cdef int inner = self.nz, width = self.width
        cdef double one = 1, zero = 0
        dgemm(
            "N", "N", &columns, &rows, &inner, &one, right, &width, left, &inner, &zero, out, &width
        )

    def condense_rows(self, Csr out not None):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef double* values = writing(out.data, out.nnz)
        cdef double* total
        cdef const double* s
        cdef Py_ssize_t k, row, j, c, count, at = 0
        if out.rows != self.jacobian.rows - self.horizon * self.nx:
            raise ValueError("expected one row for each constraint")
        memset(values, 0, out.nnz * sizeof(double))
        for k in range(self.horizon + 1):
            s = self.advance(a, k)
            for row in range(
                k * self.rows + self.nx * (k < self.horizon),
                (k + 1) * self.rows if k < self.horizon else self.jacobian.rows,
            ):
                total = values + out.start[at]
                count = min(self.inputs, out.start[at + 1] - out.start[at])
                for j in range(self.start[row], self.start[row + 1]):
                    for c in range(count):
                        total[c] += a[j] * s[(self.index[j] - k * self.nz) * self.width + c]
                at += 1

    def condense_hessian(self, Csr hessian not None, cnp.ndarray out):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef const double* h = reading(hessian.data, hessian.nnz)
        cdef double* lower = writing(out, self.inputs * (self.inputs + 1) // 2)
        cdef double* product = aligned(self.tangents) + 2 * self.nz * self.width
        cdef double* dense = &self.block[0]
        cdef double* s
        cdef double one = 1
        cdef int first, rows, columns, known, nz = self.nz, width = self.width
        cdef Py_ssize_t k, i, j, column
        if hessian.rows != self.n:
            raise ValueError("the Hessian and the Jacobian differ in their number of variables")
        cdef double[:, ::1] total = np.zeros((self.inputs, width))
        for k in range(self.horizon + 1):
            s, known = self.advance(a, k), min((k + 1) * self.nu, self.inputs)
            memset(dense, 0, nz * nz * sizeof(double))
            for i in range(nz if k < self.horizon else self.nx):
                for j in range(hessian.start[k * nz + i], hessian.start[k * nz + i + 1]):
                    column = hessian.index[j] - k * nz
                    if not 0 <= column <= i:
                        raise ValueError("the Hessian does not have the structure of these stages")
                    dense[i * nz + column] = dense[column * nz + i] = h[j]
            self.multiply(dense, s, nz, known, product)
            for first in range(0, known, BAND):
                columns = min(first + BAND, known)
                rows = columns - first
                dgemm(
                    "N", "T", &columns, &rows, &nz, &one, s, &width, product + first, &width, &one,
                    &total[first, 0], &width,
                )
        for i in range(self.inputs):
            memcpy(lower + i * (i + 1) // 2, &total[i, 0], (i + 1) * sizeof(double))
