"""The outer loop's updates of multipliers and penalties."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs

from alm._kernels.arrays cimport clamp, length, reading, worst, writing

cnp.import_array()


def row_errors(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray sigma, cnp.ndarray lower, cnp.ndarray upper,
    cnp.ndarray scale, cnp.ndarray out,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef const double* r = reading(scale, m)
    cdef double* errors = writing(out, m)
    cdef double largest = 0
    for i in range(m):
        errors[i] = r[i] * fabs(clamp(-y_[i] / s[i], g_[i] - hi[i], g_[i] - lo[i]))
        largest = worst(largest, errors[i])
    return largest


def safeguard(
    cnp.ndarray estimate, cnp.ndarray lower, cnp.ndarray upper, double limit, cnp.ndarray scale,
    cnp.ndarray out,
):
    cdef Py_ssize_t i, m = length(estimate)
    cdef const double* new = reading(estimate, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef const double* r = reading(scale, m)
    cdef double* y = writing(out, m)
    for i in range(m):
        y[i] = clamp(
            new[i] if new[i] == new[i] else 0,
            -limit * r[i] if lo[i] > -INFINITY else 0,
            limit * r[i] if hi[i] < INFINITY else 0,
        )


def raise_penalties(
    cnp.ndarray sigma, cnp.ndarray errors, double threshold, double factor, double limit,
    cnp.ndarray unit,
):
    cdef Py_ssize_t i, m = length(sigma)
    cdef double* s = writing(sigma, m)
    cdef const double* e = reading(errors, m)
    cdef const double* u = reading(unit, m)
    cdef bint raised = False
    for i in range(m):
        if e[i] > threshold and s[i] < limit * u[i]:
            s[i], raised = min(factor * s[i], limit * u[i]), True
    return raised
