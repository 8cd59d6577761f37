"""Eliminate the states from the derivatives of multiple shooting."""

cimport numpy as cnp
from libc.string cimport memcpy, memset

from alm._kernels.arrays cimport reading, writing
from alm._kernels.rows cimport CHUNK, PANEL, aligned, ascends_within, gather_rows, scatter_row
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()


cdef class Condenser:
    cdef Csr jacobian
    cdef Py_ssize_t horizon, nx, nu, nz, rows, n, inputs
    cdef double[::1] tangents, adjoints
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
        self.tangents = np.zeros(self.n * PANEL + CHUNK)
        self.adjoints = np.zeros(2 * self.nz * PANEL + CHUNK)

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

    cdef double* sensitivities(self, const double* a, Py_ssize_t column) noexcept:
        """The derivatives of all variables by PANEL inputs, from the stage of the first one on."""
        cdef double* s = aligned(self.tangents)
        cdef Py_ssize_t k, i, first, stage = column // self.nu
        memset(s + stage * self.nz * PANEL, 0, (self.n - stage * self.nz) * PANEL * sizeof(double))
        for i in range(column, min(column + PANEL, self.inputs)):
            s[(i // self.nu * self.nz + self.nx + i % self.nu) * PANEL + i - column] = 1
        for k in range(stage, self.horizon):
            for i in range(self.nx):
                first = self.start[k * self.rows + i]
                gather_rows(
                    s + ((k + 1) * self.nz + i) * PANEL, s,
                    self.start[k * self.rows + i + 1] - 1 - first, self.index + first, 0, a + first,
                )
        return s

    def condense_rows(self, Csr out not None):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef double* values = writing(out.data, out.nnz)
        cdef double[PANEL] total
        cdef const double* s
        cdef Py_ssize_t row, at, first, count, column = 0
        if out.rows != self.jacobian.rows - self.horizon * self.nx:
            raise ValueError("expected one row for each constraint")
        while column < self.inputs and out.rows:
            s = self.sensitivities(a, column)
            for row in range(column // self.nu * self.rows, self.jacobian.rows):
                if self.defines_state(row):
                    continue
                at, first = row - min(row // self.rows + 1, self.horizon) * self.nx, self.start[row]
                count = min(PANEL, out.start[at + 1] - out.start[at] - column)
                if count > 0:
                    memset(total, 0, sizeof(total))
                    gather_rows(
                        total, s, self.start[row + 1] - first, self.index + first, 0, a + first
                    )
                    memcpy(values + out.start[at] + column, total, count * sizeof(double))
            column += PANEL

    def condense_hessian(self, Csr hessian not None, cnp.ndarray out):
        cdef const double* a = reading(self.jacobian.data, self.jacobian.nnz)
        cdef const double* h = reading(hessian.data, hessian.nnz)
        cdef double* lower = writing(out, self.inputs * (self.inputs + 1) // 2)
        cdef double* now = aligned(self.adjoints)
        cdef double* later = now + self.nz * PANEL
        cdef const double* s
        cdef Py_ssize_t k, i, row, first, column = 0
        if hessian.rows != self.n:
            raise ValueError("the Hessian and the Jacobian differ in their number of variables")
        for i in range(self.n):
            first, row = hessian.start[i], i - i % self.nz
            if not ascends_within(&hessian.index[0], first, hessian.start[i + 1], row, i + 1):
                raise ValueError("the Hessian does not have the structure of these stages")
        while column < self.inputs:
            s = self.sensitivities(a, column)
            for k in range(self.horizon, column // self.nu - 1, -1):
                now, later = later, now
                self.curvature(hessian, h, k, s, now)
                if k == self.horizon:
                    continue
                for i in range(self.nx):
                    first = self.start[k * self.rows + i]
                    scatter_row(
                        now, later + i * PANEL, PANEL, self.start[k * self.rows + i + 1] - 1 - first,
                        self.index + first, k * self.nz, a + first, 1,
                    )
                for row in range(max(k * self.nu, column), (k + 1) * self.nu):
                    memcpy(
                        lower + row * (row + 1) // 2 + column,
                        now + (self.nx + row - k * self.nu) * PANEL,
                        min(PANEL, row + 1 - column) * sizeof(double),
                    )
            column += PANEL

    cdef void curvature(
        self, Csr hessian, const double* h, Py_ssize_t k, const double* s, double* out
    ) noexcept:
        """out = the Hessian of stage k times its sensitivities."""
        cdef const int* index = &hessian.index[0]
        cdef Py_ssize_t i, first, count, low = k * self.nz
        memset(out, 0, self.nz * PANEL * sizeof(double))
        for i in range(low, min(low + self.nz, self.n)):
            first, count = hessian.start[i], hessian.start[i + 1] - hessian.start[i]
            if count:
                gather_rows(out + (i - low) * PANEL, s, count, index + first, 0, h + first)
                count -= index[first + count - 1] == i
                scatter_row(out, s + i * PANEL, PANEL, count, index + first, low, h + first, 1)
