"""A multifrontal LDLᵀ factorisation with threshold pivoting (Duff and Reid, 1983).

A pivot that is too small in its own front is delayed: it moves on with the update to the parent.
"""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcpy, memset

from alm._kernels.arrays cimport inner, reading, writing
from alm._kernels.front cimport PANEL, STRIP, Front, eliminate
from alm._kernels.fronts cimport Fronts
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

cdef enum:
    LARGE_FRONT = 200  # from this order on, other threads and Ctrl-C get their turn
    LONG_COLUMN = 48
    MOST_WAITING = 200  # delayed pivots in all, beyond the order of the largest update

ctypedef struct Buffer:
    void* data
    size_t size

cdef enum:
    FACTOR, INDEX, STACK, DENSE, BUFFERS


@cython.final
cdef class Ldl:
    cdef Fronts fronts
    cdef Csr matrix
    cdef Py_ssize_t n
    cdef readonly Py_ssize_t entries
    cdef bint factored
    cdef int budget, delayed
    cdef Buffer[BUFFERS] buffers
    cdef double[::1] scale, values, inverse, work
    cdef int[::1] orders, pivots, waiting
    cdef Py_ssize_t[::1] index_start

    def __cinit__(self, Fronts fronts not None, Csr matrix not None):
        if not matrix.has_pattern_of(fronts.matrix):
            raise ValueError("the fronts are those of another pattern")
        self.fronts, self.matrix, self.n = fronts, matrix, matrix.rows
        self.scale, self.values = np.zeros(self.n + 1), np.zeros(matrix.nnz + 1)
        self.inverse, self.work = np.zeros((2, 2 * self.n + 2))
        self.orders, self.pivots, self.waiting = np.zeros((3, fronts.count + 1), dtype=np.intc)
        self.index_start = np.zeros(fronts.count + 1, dtype=np.intp)
        self.budget = MOST_WAITING + np.max(np.diff(fronts.rest_start), initial=0)

    def __dealloc__(self):
        for i in range(BUFFERS):
            PyMem_RawFree(self.buffers[i].data)

    cdef inline void* room(self, int which, size_t size) except NULL:
        cdef Buffer* buffer = &self.buffers[which]
        cdef void* data
        if size >= buffer.size:
            size += size // 4 + 1024
            data = PyMem_RawRealloc(buffer.data, size)
            if data == NULL:
                raise MemoryError(
                    f"out of memory: factoring a matrix of order {self.n} needs a block of "
                    f"{size / 1e9:.3g} GB"
                )
            buffer.data, buffer.size = data, size
        return buffer.data

    cdef bint equilibrate(self, Py_ssize_t first, double above, double below) except -1:
        """Scale no entry above one, in a single pass (Bunch, 1971). False if one is not finite."""
        cdef Csr lower = self.matrix
        cdef const double* a = reading(lower.data, lower.nnz)
        cdef double* s = &self.scale[0]
        cdef double* out = &self.values[0]
        cdef double largest, total = 0
        cdef Py_ssize_t i, k, last
        for i in range(self.n):
            last = lower.start[i + 1] - 1
            if last < lower.start[i] or lower.index[last] != i:
                raise ValueError("each row must end with its diagonal entry")
            largest = max(sqrt(fabs(a[last])), <double>(i < first))
            for k in range(lower.start[i], last):
                out[k] = a[k] * s[lower.index[k]]
                largest = max(fabs(out[k]), largest)
            s[i] = 1 / largest if largest > 1e-100 else 1
            for k in range(lower.start[i], last):
                out[k] *= s[i]
                total += out[k]
            out[last] = a[last] * s[i] * s[i] + (above if i < first else -below)
            total += out[last]
        return fabs(total) < INFINITY

    def factor(self, Py_ssize_t first, double above, double below, double threshold):
        cdef Fronts fronts = self.fronts
        cdef Front front
        cdef Py_ssize_t f, j, n, top = 0, depth = 0, done = 0, stored = 0
        cdef double* out
        self.factored, self.delayed, front.positive = False, 0, 0
        if not self.equilibrate(first, above, below):
            return -1
        self.room(FACTOR, 8 * fronts.entries)
        for f in range(fronts.count):
            depth -= fronts.children[f]
            top = self.assemble(f, depth, top, &front)
            front.inverse, n = &self.inverse[2 * done], front.order
            if n < LARGE_FRONT:
                eliminate(&front, 1 / threshold, self.budget - self.delayed)
            else:
                with nogil:
                    eliminate(&front, 1 / threshold, self.budget - self.delayed)
                PyErr_CheckSignals()
            self.orders[f], self.pivots[f] = n, front.done
            done += front.done
            self.delayed += front.candidates - front.done
            out = <double*>self.room(FACTOR, 8 * (stored + front.done * (2 * n - front.done) // 2))
            for j in range(front.done):
                copy(out + stored, front.a + j * n + j + 1, n - j - 1)
                stored += n - j - 1
            if fronts.rest_start[f + 1] > fronts.rest_start[f]:
                j = n - front.done
                out = <double*>self.room(STACK, 8 * (top + j * (j + 1) // 2))
                for j in range(front.done, n):
                    copy(out + top, front.a + j * n + j, n - j)
                    top += n - j
                self.waiting[depth] = f
                depth += 1
        self.factored, self.entries = done == self.n, stored
        return front.positive if self.factored else -1

    cdef Py_ssize_t assemble(self, int f, Py_ssize_t depth, Py_ssize_t top, Front* front) except -1:
        """Add up the matrix's entries and the children's updates. Returns the stack's new top."""
        cdef Fronts fronts = self.fronts
        cdef Py_ssize_t i, j, k, n, size, late, child, rest, delayed = 0
        cdef Py_ssize_t own = fronts.first[f + 1] - fronts.first[f]
        cdef int* place
        cdef double* column
        for k in range(depth, depth + fronts.children[f]):
            child = self.waiting[k]
            size = self.orders[child] - self.pivots[child]
            delayed += size - (fronts.rest_start[child + 1] - fronts.rest_start[child])
            top -= size * (size + 1) // 2
        rest = fronts.rest_start[f + 1] - fronts.rest_start[f]
        front.order = n = delayed + own + rest
        self.delayed -= delayed
        front.candidates = delayed + own
        self.index_start[f + 1] = self.index_start[f] + n
        cdef int* indices = <int*>self.room(INDEX, 4 * self.index_start[f + 1])
        cdef double* a = <double*>self.room(DENSE, 8 * n * (n + PANEL + 3))
        front.a, front.panel, front.index = a, a + n * n, indices + self.index_start[f]
        place = <int*>(front.panel + n * (PANEL + 2))
        for i in range(own):
            front.index[delayed + i] = fronts.first[f] + i
        for i in range(rest):
            front.index[delayed + own + i] = fronts.rest[fronts.rest_start[f] + i]
        if n < LONG_COLUMN:
            memset(a, 0, 8 * n * n)
        else:  # the block updates also touch a strip above the diagonal
            for j in range(n):
                i = max(0, j - STRIP)
                memset(a + j * n + i, 0, 8 * (n - i))
        column = a + delayed * (n + 1)
        for k in range(fronts.entry_start[f], fronts.entry_start[f + 1]):
            column[fronts.placed[k, 2] * n + fronts.placed[k, 1]] += self.values[fronts.placed[k, 0]]

        cdef const double* update = <double*>self.buffers[STACK].data + top
        cdef Py_ssize_t taken = 0
        for k in range(depth, depth + fronts.children[f]):
            child = self.waiting[k]
            size = self.orders[child] - self.pivots[child]
            late = size - (fronts.rest_start[child + 1] - fronts.rest_start[child])
            for i in range(late):
                front.index[taken] = indices[self.index_start[child] + self.pivots[child] + i]
                place[i] = taken
                taken += 1
            for i in range(late, size):
                place[i] = delayed + fronts.relative[fronts.rest_start[child] + i - late]
            for j in range(size):
                column = a + place[j] * n
                for i in range(j, size):
                    column[place[i]] += update[i - j]
                update += size - j
        return top

    def solve(self, cnp.ndarray rhs, cnp.ndarray out):
        cdef const double* b = reading(rhs, self.n)
        cdef double* result = writing(out, self.n)
        cdef double* x = &self.work[0]
        cdef Py_ssize_t i, j
        if not self.factored:
            raise ValueError("there are no factors to solve with")
        for i in range(self.n):
            j = self.fronts.order[i]
            x[i] = b[j] * self.scale[j]
        self.forward(x, x + self.n)
        self.backward(x, x + self.n)
        for i in range(self.n):
            j = self.fronts.order[i]
            result[j] = x[i] * self.scale[j]

    cdef void forward(self, double* x, double* w) noexcept:
        """x ← D⁻¹L⁻¹x."""
        cdef const double* l = <double*>self.buffers[FACTOR].data
        cdef const int* index = <int*>self.buffers[INDEX].data
        cdef const double* inverse = &self.inverse[0]
        cdef Py_ssize_t f, i, j, n, pivots
        cdef double value, carried
        for f in range(self.fronts.count):
            n, pivots, carried = self.orders[f], self.pivots[f], 0
            for i in range(n):
                w[i] = x[index[i]]
            w[n] = 0
            for j in range(pivots):
                value = w[j]
                for i in range(j + 1, n):
                    w[i] -= value * l[i - j - 1]
                l += n - j - 1
                w[j], carried = inverse[0] * value + inverse[1] * w[j + 1] + carried, inverse[1] * value
                inverse += 2
            for i in range(n):
                x[index[i]] = w[i]
            index += n

    cdef void backward(self, double* x, double* w) noexcept:
        """x ← L⁻ᵀx."""
        cdef const double* l = <double*>self.buffers[FACTOR].data + self.entries
        cdef const int* index
        cdef Py_ssize_t f, i, j, n
        cdef double total
        for f in range(self.fronts.count - 1, -1, -1):
            n, index = self.orders[f], <int*>self.buffers[INDEX].data + self.index_start[f]
            for i in range(n):
                w[i] = x[index[i]]
            for j in range(self.pivots[f] - 1, -1, -1):
                l -= n - j - 1
                if n - j > LONG_COLUMN:
                    total = inner(n - j - 1, l, w + j + 1)
                else:
                    total = 0
                    for i in range(n - 1, j, -1):  # the entry just computed comes last
                        total += l[i - j - 1] * w[i]
                w[j] -= total
                x[index[j]] = w[j]


cdef inline void copy(double* out, const double* source, Py_ssize_t count) noexcept:
    cdef Py_ssize_t i
    if count > LONG_COLUMN:
        memcpy(out, source, 8 * count)
    else:
        for i in range(count):
            out[i] = source[i]
