"""The Riccati recursion, as a factorisation of the saddle-point matrix of multiple shooting.

The dynamics' rows read A z + D x' - E lambda = r, with diagonal D and E. Writing
x' = xi + s with xi = D^-1 (r - A z) makes s an extra input whose weight is D E^-1 D. Each stage
eliminates s from the cost-to-go, substitutes xi, adds its other rows as penalties, and eliminates u.
Where s is too dear to matter, as it mostly is, the stage is that of the classical recursion.
"""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcpy, memset

from alm._kernels.arrays cimport reading, writing
from alm._kernels.rows cimport CHUNK, aligned, ascends_within, padded
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()


cdef extern from "rows.h" nogil:
    void scatter_row(
        double*, const double*, Py_ssize_t, int, const int*, Py_ssize_t, const double*, double
    )
    bint eliminate(double*, Py_ssize_t, Py_ssize_t, Py_ssize_t)
    void reduce(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)
    void substitute(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, double*)


cdef class Recursion:
    cdef Csr matrix
    cdef Py_ssize_t horizon, nx, nz, rows, n, wx, wz, ws
    cdef double least, negligible
    cdef unsigned char[::1] rigid
    cdef double[::1] stage_store, slack_store, scratch, weight, link, kept, vector
    cdef const int* start
    cdef const int* index
    cdef const double* a

    def __cinit__(
        self, Csr matrix not None, Py_ssize_t horizon, Py_ssize_t nx, Py_ssize_t nu,
        Py_ssize_t constraints, double least, double negligible,
    ):
        self.negligible = negligible
        self.matrix, self.horizon, self.nx, self.least = matrix, horizon, nx, least
        self.nz, self.rows = nx + nu, nx + constraints
        self.n = horizon * self.nz + nx
        self.start, self.index = &matrix.start[0], &matrix.index[0]
        if (
            min(horizon, nx - 1, nu, constraints) < 0
            or max(horizon, nx, nu, constraints) > matrix.rows
            or matrix.rows < self.n + horizon * self.rows
            or not self.has_stage_structure()
        ):
            raise ValueError("the matrix does not have the structure of these stages")
        self.wx, self.wz, self.ws = padded(nx), padded(self.nz), padded(2 * nx)
        self.stage_store = np.zeros((horizon + 1) * self.nz * self.wz + CHUNK)
        self.slack_store = np.zeros(horizon * 2 * nx * self.ws + CHUNK)
        self.scratch = np.zeros(3 * self.nz * self.wz + CHUNK)
        self.rigid = np.zeros(horizon + 1, dtype=np.uint8)
        self.weight, self.link = np.zeros((2, matrix.rows))
        self.kept, self.vector = np.zeros(horizon * nx + 1), np.zeros(2 * nx)

    cdef bint has_stage_structure(self) noexcept:
        cdef Py_ssize_t k, i, last, low, high
        for k in range(self.horizon + 1):
            low, high = k * self.nz, k * self.nz + self.size(k)
            for i in range(low, high):
                if not self.ends_with(i, 1, i, low, i):
                    return False
            for i in range(self.first_row(k), self.first_row(k + 1)):
                last = i - self.first_row(k)
                if k < self.horizon and last < self.nx:
                    if not self.ends_with(i, 2, high + last, low, high):
                        return False
                elif not self.ends_with(i, 1, i, low, high):
                    return False
        return True

    cdef bint ends_with(
        self, Py_ssize_t row, int back, Py_ssize_t column, Py_ssize_t low, Py_ssize_t high
    ) noexcept:
        cdef Py_ssize_t at = self.start[row + 1] - back
        return (
            ascends_within(self.index, self.start[row], at, low, high)
            and self.index[at] == column
            and self.index[self.start[row + 1] - 1] == row
        )

    cdef inline Py_ssize_t size(self, Py_ssize_t k) noexcept:
        return self.nz if k < self.horizon else self.nx

    cdef inline Py_ssize_t first_row(self, Py_ssize_t k) noexcept:
        return self.n + k * self.rows if k <= self.horizon else self.matrix.rows

    cdef inline Py_ssize_t end(self, Py_ssize_t k, Py_ssize_t row) noexcept:
        """Where the row's entries for the variables of its own stage end."""
        return self.start[row + 1] - 1 - (k < self.horizon and row - self.first_row(k) < self.nx)

    cdef inline double* stage(self, Py_ssize_t k) noexcept:
        return aligned(self.stage_store) + k * self.nz * self.wz

    cdef inline double* slack(self, Py_ssize_t k) noexcept:
        return aligned(self.slack_store) + k * 2 * self.nx * self.ws

    def factor(self):
        cdef Py_ssize_t k
        self.a = reading(self.matrix.data, self.matrix.nnz)
        for k in range(self.horizon, -1, -1):
            self.load_stage(k)
            if k < self.horizon:
                if not self.eliminate_slack(k):
                    return False
                self.add_cost_to_go(k)
            if not eliminate(self.stage(k), self.wz, self.size(k), self.nx if k else 0):
                return False
        return True

    cdef void load_stage(self, Py_ssize_t k) noexcept:
        """The stage's Hessian, plus J^T E^-1 J of the rows that define no free state."""
        cdef double* m = self.stage(k)
        cdef double* dense = aligned(self.scratch)
        cdef const double* a = self.a
        cdef Py_ssize_t i, j, first, end, low = k * self.nz, wz = self.wz
        cdef double e, d
        cdef bint used
        memset(m, 0, self.nz * wz * sizeof(double))
        for i in range(self.size(k)):
            for j in range(self.start[low + i], self.start[low + i + 1]):
                m[i * wz + self.index[j] - low] = a[j]
        for i in range(self.first_row(k), self.first_row(k + 1)):
            first, end, e = self.start[i], self.end(k, i), -a[self.start[i + 1] - 1]
            d = a[end] if end < self.start[i + 1] - 1 else 0
            if d != 0:
                self.link[i], self.weight[i] = 1 / d, d / max(e, 1e-30)
                continue
            self.link[i], self.weight[i], used = 0, 1 / max(e, self.least), False
            for j in range(first, end):
                used |= a[j] != 0
            if used:
                memset(dense, 0, wz * sizeof(double))
                for j in range(first, end):
                    dense[self.index[j] - low] = a[j]
                scatter_row(
                    m, dense, wz, end - first, self.index + first, low, a + first, self.weight[i]
                )

    cdef bint eliminate_slack(self, Py_ssize_t k) noexcept:
        """From [P, P; P, P + D E^-1 D] in (xi, s), where P is the next stage's cost-to-go."""
        cdef double* f = self.slack(k)
        cdef const double* p = self.stage(k + 1)
        cdef Py_ssize_t i, j, nx = self.nx, ws = self.ws, row = self.first_row(k)
        cdef double* lower = f + nx * ws
        cdef double value, total = 0, give = 0
        cdef bint linked = True
        for i in range(nx):
            linked &= self.link[row + i] != 0
            give = max(give, self.link[row + i] / self.weight[row + i])
            for j in range(i + 1):
                f[i * ws + j] = f[j * ws + i] = value = p[i * self.wz + j]
                total += fabs(value)
        self.rigid[k] = linked and give * total < self.negligible * nx
        if self.rigid[k]:
            return True
        for i in range(nx):
            memset(f + i * ws + nx, 0, (ws - nx) * sizeof(double))
            memset(lower + i * ws, 0, ws * sizeof(double))
            memcpy(lower + i * ws, f + i * ws, nx * sizeof(double))
            memcpy(lower + i * ws + nx, f + i * ws, (i + 1) * sizeof(double))
            if self.link[row + i] != 0:
                lower[i * ws + nx + i] += self.weight[row + i] / self.link[row + i]
        if not eliminate(f, ws, 2 * nx, nx):
            return False
        for i in range(nx):
            for j in range(i):
                f[j * ws + i] = f[i * ws + j]
        return True

    cdef void add_cost_to_go(self, Py_ssize_t k) noexcept:
        """Add A^T D^-1 P D^-1 A, by two products of the sparse A^T with dense rows."""
        cdef Py_ssize_t i, j, nx = self.nx, nz = self.nz, wx = self.wx, wz = self.wz
        cdef double* product = aligned(self.scratch)
        cdef double* flipped = product + nz * wz
        memset(product, 0, nz * wx * sizeof(double))
        self.add_transposed(k, product, self.slack(k), self.ws, wx)
        for i in range(nx):
            for j in range(nz):
                flipped[i * wz + j] = product[j * wx + i]
        self.add_transposed(k, self.stage(k), flipped, wz, wz)

    cdef void add_transposed(
        self, Py_ssize_t k, double* out, const double* rows, Py_ssize_t stride, Py_ssize_t width
    ) noexcept:
        cdef Py_ssize_t i, first, row = self.first_row(k)
        for i in range(self.nx):
            first = self.start[row + i]
            scatter_row(
                out, rows + i * stride, width, self.start[row + i + 1] - 2 - first,
                self.index + first, k * self.nz, self.a + first, self.link[row + i],
            )

    def solve(self, cnp.ndarray rhs, cnp.ndarray out):
        cdef const double* b = reading(rhs, self.matrix.rows)
        cdef double* x = writing(out, self.matrix.rows)
        cdef Py_ssize_t k
        if x == b:
            raise ValueError("the solution must not overwrite the right-hand side")
        self.a = reading(self.matrix.data, self.matrix.nnz)
        memcpy(x, b, self.n * sizeof(double))
        for k in range(self.horizon, -1, -1):
            self.backward(k, b, x)
        for k in range(self.horizon + 1):
            self.forward(k, b, x)

    cdef void backward(self, Py_ssize_t k, const double* b, double* x) noexcept:
        """The linear term of the cost-to-go. It is kept in the place of the stage's variables."""
        cdef Py_ssize_t i, j, nx = self.nx, row = self.first_row(k)
        cdef double* v = &self.vector[0]
        cdef const double* f = self.slack(k)
        cdef const double* a = self.a
        cdef const int* index = self.index
        cdef double factor
        if k < self.horizon:
            for i in range(nx):
                v[i] = v[nx + i] = x[(k + 1) * self.nz + i]
            if not self.rigid[k]:
                reduce(f, self.ws, 2 * nx, nx, v)
            for i in range(nx):
                self.kept[k * nx + i], factor = v[nx + i], self.link[row + i] * b[row + i]
                for j in range(nx):
                    v[j] -= factor * f[i * self.ws + j]
        for i in range(row, self.first_row(k + 1)):
            factor = self.weight[i] * b[i] if self.link[i] == 0 else -self.link[i] * v[i - row]
            if factor != 0:
                for j in range(self.start[i], self.end(k, i)):
                    x[index[j]] += factor * a[j]
        reduce(self.stage(k), self.wz, self.size(k), nx if k else 0, x + k * self.nz)

    cdef void forward(self, Py_ssize_t k, const double* b, double* x) noexcept:
        """The stage's input, its multipliers and the next state."""
        cdef Py_ssize_t i, j, nx = self.nx, row = self.first_row(k)
        cdef double* v = &self.vector[0]
        cdef const double* a = self.a
        cdef const int* index = self.index
        cdef const double* f = self.slack(k)
        cdef double total
        substitute(self.stage(k), self.wz, self.size(k), nx if k else 0, x + k * self.nz)
        for i in range(row, self.first_row(k + 1)):
            total = b[i]
            for j in range(self.start[i], self.end(k, i)):
                total -= a[j] * x[index[j]]
            x[i] = -self.weight[i] * total
            if i - row < nx:
                v[i - row] = self.link[i] * total
        if k == self.horizon:
            return
        memcpy(v + nx, &self.kept[k * nx], nx * sizeof(double))
        if self.rigid[k]:
            for i in range(nx):
                for j in range(nx):
                    v[nx + j] -= v[i] * f[i * self.ws + j]
            for i in range(nx):
                x[row + i] = self.link[row + i] * v[nx + i]
                x[(k + 1) * self.nz + i] = v[i] + x[row + i] / self.weight[row + i]
        else:
            substitute(f, self.ws, 2 * nx, nx, v)
            for i in range(nx):
                x[(k + 1) * self.nz + i] = v[i] + v[nx + i]
                if self.link[row + i] != 0:
                    x[row + i] = self.weight[row + i] * v[nx + i]
