"""The natural sizes of variables and rows, from the slopes of the functions."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, exp2, fabs, floor, log2, rint

from alm._kernels.arrays cimport clamp, length, reading, worst, writing
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

ctypedef struct Range:
    double least, most

ctypedef struct Variable:
    double size, bound, guess
    Range by_rows, by_objective
    bint is_free


cdef inline void widen(Range* moves, double move) noexcept:
    moves.least, moves.most = min(moves.least, move), max(moves.most, move)


@cython.final
cdef class Suggestions:
    cdef Py_ssize_t n
    cdef cnp.ndarray store
    cdef Variable* variables

    def __cinit__(self, cnp.ndarray x, cnp.ndarray lower, cnp.ndarray upper):
        cdef Py_ssize_t j, n = length(x)
        cdef const double* x_ = reading(x, n)
        cdef const double* lo = reading(lower, n)
        cdef const double* hi = reading(upper, n)
        cdef Variable* v
        self.n, self.store = n, np.empty((n + 1) * (sizeof(Variable) // sizeof(double) + 1))
        self.variables = <Variable*>cnp.PyArray_DATA(self.store)
        for j in range(n):
            v = self.variables + j
            v.size, v.bound, v.is_free = fabs(x_[j]), max(fabs(lo[j]), fabs(hi[j])), lo[j] < hi[j]
            v.guess = v.size if v.size > 0 else min(1.0, v.bound)
            v.by_rows = v.by_objective = Range(INFINITY, 0)

    def ask_rows(self, Csr jacobian not None, cnp.ndarray shortfall):
        if jacobian.columns != self.n:
            raise ValueError(f"expected a Jacobian with {self.n} columns")
        cdef const double* a = reading(jacobian.data, jacobian.nnz)
        cdef const double* missing = reading(shortfall, jacobian.rows)
        cdef Py_ssize_t i, k, first, end
        cdef double term
        for i in range(jacobian.rows):
            first, end = jacobian.start[i], jacobian.start[i + 1]
            term = fabs(missing[i]) / max(end - first, 1)
            for k in range(first, end):
                term = worst(term, fabs(a[k] * self.variables[jacobian.index[k]].guess))
            for k in range(first, end):
                if term > 0 and a[k] != 0:
                    widen(&self.variables[jacobian.index[k]].by_rows, term / fabs(a[k]))

    def ask_objective(self, cnp.ndarray slopes):
        cdef const double* a = reading(slopes, self.n)
        cdef Py_ssize_t j
        cdef double term = 0
        for j in range(self.n):
            term = worst(term, a[j] * self.variables[j].guess)
        for j in range(self.n):
            if term > 0 and a[j] > 0:
                widen(&self.variables[j].by_objective, term / a[j])

    def sizes(self, double ordinary, double limit):
        cdef cnp.ndarray result = np.empty(self.n)
        cdef double* out = writing(result, self.n)
        cdef Py_ssize_t j
        cdef double least, most, size
        cdef Variable* v
        for j in range(self.n):
            v = self.variables + j
            least = v.by_rows.least if v.by_rows.most > 0 else max(v.size, 1.0)
            least, most = min(least, v.by_objective.least), max(v.by_rows.most, v.by_objective.most)
            size = min(max(least, 1.0), most) if most > 0 else max(v.size, 1.0)
            size = min(size if v.size > 0 else max(size, 1.0), v.bound)
            size = min(max(size / ordinary, 1.0), size * ordinary)
            if v.is_free and not 1 / ordinary < size < ordinary:
                out[j] = exp2(rint(log2(clamp(size, 1 / limit, limit))))
            else:
                out[j] = 1
        return result


def row_factors(cnp.ndarray slopes, double flattest, double steepest, double least, double most):
    cdef Py_ssize_t i, m = length(slopes)
    cdef const double* s = reading(slopes, m)
    cdef cnp.ndarray result = np.empty(m)
    cdef double* out = writing(result, m)
    cdef double slope
    for i in range(m):
        slope = s[i] if 0 < s[i] < INFINITY else 1
        out[i] = clamp(clamp(slope, flattest, steepest) / slope, least, most)
    return result


def nudge(
    cnp.ndarray x, cnp.ndarray sizes, cnp.ndarray lower, cnp.ndarray upper, double share, int seed,
    bint upward, bint keeps_signs,
):
    cdef Py_ssize_t j, n = length(x)
    cdef const double* x_ = reading(x, n)
    cdef const double* size = reading(sizes, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef cnp.ndarray result = np.empty(n)
    cdef double* out = writing(result, n)
    cdef double draw, step
    for j in range(n):
        draw = j + 1.0 + seed * 0.37
        draw = fraction(draw * draw * 0.6180339887498949)
        step = share * (0.5 + draw / 2) * min(max(fabs(x_[j]), size[j]), hi[j] - lo[j])
        if not upward and (fraction(64 * draw) < 0.5) == (seed % 2 == 1):
            step = -step
        if keeps_signs and x_[j] * (x_[j] + step) < 0:
            step = -step
        out[j] = clamp(x_[j] + (step if lo[j] < x_[j] + step < hi[j] else -step), lo[j], hi[j])
    return result


cdef inline double fraction(double v) noexcept:
    return v - floor(v)
