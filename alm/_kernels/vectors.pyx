"""Fused operations on plain vectors."""

cimport numpy as cnp
from libc.math cimport fabs
from libc.string cimport memcmp, memmove

from alm._kernels.arrays cimport clamp, inner, length, reading, worst, writing

cnp.import_array()


def dot(cnp.ndarray a, cnp.ndarray b):
    cdef Py_ssize_t n = length(a)
    return inner(n, reading(a, n), reading(b, n))


def norm_inf(cnp.ndarray a):
    cdef Py_ssize_t i, n = length(a)
    cdef const double* a_ = reading(a, n)
    cdef double norm = 0
    for i in range(n):
        norm = worst(norm, fabs(a_[i]))
    return norm


def weighted_norms(cnp.ndarray a, cnp.ndarray weights):
    cdef Py_ssize_t i, n = length(a)
    cdef const double* a_ = reading(a, n)
    cdef const double* w = reading(weights, n)
    cdef double size, total = 0, largest = 0
    for i in range(n):
        size = fabs(a_[i] * w[i]) if w[i] != 0 else 0
        total, largest = total + size, max(largest, size)
    return total, largest if total == total else total


def assign(cnp.ndarray out, cnp.ndarray a):
    cdef Py_ssize_t n = length(out)
    cdef double* out_ = writing(out, n)
    cdef const double* a_ = reading(a, n)
    if memcmp(out_, a_, n * sizeof(double)) == 0:
        return False
    memmove(out_, a_, n * sizeof(double))
    return True


def clipped(cnp.ndarray a, cnp.ndarray lower, cnp.ndarray upper):
    cdef cnp.npy_intp i, n = length(a)
    cdef const double* a_ = reading(a, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef cnp.ndarray out = cnp.PyArray_EMPTY(1, &n, cnp.NPY_DOUBLE, 0)
    cdef double* out_ = writing(out, n)
    for i in range(n):
        out_[i] = clamp(a_[i], lo[i], hi[i])
    return out


def multiply(cnp.ndarray out, cnp.ndarray a, cnp.ndarray b):
    cdef Py_ssize_t i, n = length(out)
    cdef double* out_ = writing(out, n)
    cdef const double* a_ = reading(a, n)
    cdef const double* b_ = reading(b, n)
    for i in range(n):
        out_[i] = a_[i] * b_[i]


def combine(cnp.ndarray out, double alpha, cnp.ndarray a, double beta, cnp.ndarray b):
    cdef Py_ssize_t i, n = length(out)
    cdef double* out_ = writing(out, n)
    cdef const double* a_ = reading(a, n)
    cdef const double* b_ = reading(b, n)
    for i in range(n):
        out_[i] = alpha * a_[i] + beta * b_[i]


def move_in_box(
    cnp.ndarray out, cnp.ndarray x, double alpha, cnp.ndarray a, double beta, cnp.ndarray b,
    cnp.ndarray lower, cnp.ndarray upper,
):
    cdef Py_ssize_t i, n = length(out)
    cdef double* out_ = writing(out, n)
    cdef const double* x_ = reading(x, n)
    cdef const double* a_ = reading(a, n)
    cdef const double* b_ = reading(b, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef double step
    for i in range(n):
        step = alpha * a_[i] + beta * b_[i]
        # x + (bound - x) can round to just inside the bound, and an active bound must be exact.
        if step <= lo[i] - x_[i]:
            out_[i] = lo[i]
        elif step >= hi[i] - x_[i]:
            out_[i] = hi[i]
        else:
            out_[i] = clamp(x_[i] + step, lo[i], hi[i])


def trapezoid(cnp.ndarray a, cnp.ndarray gradient_a, cnp.ndarray b, cnp.ndarray gradient_b):
    cdef Py_ssize_t i, n = length(a)
    cdef const double* a_ = reading(a, n)
    cdef const double* b_ = reading(b, n)
    cdef const double* ga = reading(gradient_a, n)
    cdef const double* gb = reading(gradient_b, n)
    cdef double total = 0
    for i in range(n):
        total += (ga[i] + gb[i]) * (b_[i] - a_[i])
    return 0.5 * total


def conjugate_step(
    cnp.ndarray solution, cnp.ndarray residual, double alpha, cnp.ndarray direction,
    cnp.ndarray product, cnp.ndarray mask,
):
    cdef Py_ssize_t i, n = length(solution)
    cdef double* s = writing(solution, n)
    cdef double* r = writing(residual, n)
    cdef const double* d = reading(direction, n)
    cdef const double* hd = reading(product, n)
    cdef const double* free = reading(mask, n)
    for i in range(n):
        s[i] += alpha * d[i]
        r[i] += alpha * hd[i] * free[i]
    return inner(n, r, r)
