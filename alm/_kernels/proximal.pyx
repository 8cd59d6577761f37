"""The forward-backward step for box + l1, and the penalty term for a box of rows."""

cimport numpy as cnp
from libc.math cimport fabs

from alm._kernels.arrays cimport clamp, inner, length, reading, shrink, worst, writing

cnp.import_array()


def forward_backward(
    cnp.ndarray x, cnp.ndarray gradient, double gamma, cnp.ndarray lower, cnp.ndarray upper,
    cnp.ndarray l1, cnp.ndarray x_bar, cnp.ndarray step, cnp.ndarray free,
):
    cdef Py_ssize_t i, n = length(x)
    cdef const double* x_ = reading(x, n)
    cdef const double* grad = reading(gradient, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef const double* weight = reading(l1, n)
    cdef double* bar = writing(x_bar, n)
    cdef double* p = writing(step, n)
    cdef double* free_ = writing(free, n)
    cdef double forward, move, h = 0, largest = 0
    cdef bint moves
    for i in range(n):
        # The step is formed on its own: x_bar - x would lose it when gamma is tiny.
        move = -gamma * grad[i]
        forward = x_[i] + move
        moves = True
        if weight[i] > 0:
            forward = shrink(forward, gamma * weight[i])
            move -= gamma * weight[i] if forward > 0 else -gamma * weight[i]
            if forward == 0:
                move, moves = -x_[i], False
        if move <= lo[i] - x_[i]:
            forward, move, moves = lo[i], lo[i] - x_[i], False
        elif move >= hi[i] - x_[i]:
            forward, move, moves = hi[i], hi[i] - x_[i], False
        bar[i], p[i], free_[i] = clamp(forward, lo[i], hi[i]), move, moves
        largest = worst(largest, fabs(move))
        h += weight[i] * fabs(bar[i])
    return h, inner(n, grad, p), inner(n, p, p), largest


def l1_norm(cnp.ndarray l1, cnp.ndarray x):
    cdef Py_ssize_t i, n = length(l1)
    cdef const double* weight = reading(l1, n)
    cdef const double* x_ = reading(x, n)
    cdef double total = 0
    for i in range(n):
        total += weight[i] * fabs(x_[i])
    return total


def penalty(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray sigma, cnp.ndarray lower, cnp.ndarray upper,
    cnp.ndarray y_hat,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef double* hat = writing(y_hat, m)
    cdef double error, shift, total = 0, violation = 0
    for i in range(m):
        # error = g - projection(g + y / sigma), without ever adding the tiny shift to g.
        shift = y_[i] / s[i]
        error = clamp(-shift, g_[i] - hi[i], g_[i] - lo[i])
        hat[i] = 0 if error == -shift else y_[i] + s[i] * error
        total += error * (y_[i] + 0.5 * s[i] * error) + 0 * g_[i]  # 0 * g keeps NaN and inf
        violation = worst(violation, fabs(g_[i] - clamp(g_[i], lo[i], hi[i])))
    return total, violation
