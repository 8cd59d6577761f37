"""The piecewise quadratic model of a subproblem, and the active sets that select its piece."""

cimport numpy as cnp
from libc.math cimport fabs, isfinite

from alm._kernels.arrays cimport clamp, length, reading, shrink, worst, writing
from alm._kernels.sparse cimport Csr

cnp.import_array()


def suggest_rows(
    cnp.ndarray multipliers, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray active,
    cnp.ndarray bound,
):
    cdef Py_ssize_t i, m = length(multipliers)
    cdef const double* lam = reading(multipliers, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef double* on = writing(active, m)
    cdef double* b = writing(bound, m)
    for i in range(m):
        b[i] = hi[i] if lam[i] > 0 else lo[i]
        on[i] = lam[i] != 0 and isfinite(b[i])


def select_rows(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray sigma, cnp.ndarray lower, cnp.ndarray upper,
    cnp.ndarray multipliers, cnp.ndarray active, cnp.ndarray bound,
):
    cdef Py_ssize_t i, changes = 0, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef const double* lam = reading(multipliers, m)
    cdef double* on = writing(active, m)
    cdef double* b = writing(bound, m)
    cdef double side, shift
    cdef bint now
    for i in range(m):
        shift = y_[i] / s[i]
        if lo[i] == hi[i]:
            now, side = True, lo[i]
        elif on[i] != 0:  # the multiplier's sign is exact where g + y / sigma is round-off
            now, side = lam[i] > 0 if b[i] == hi[i] else lam[i] < 0, b[i]
        elif g_[i] - hi[i] > -shift:
            now, side = True, hi[i]
        else:
            now, side = g_[i] - lo[i] < -shift, lo[i]
        changes += now != (on[i] != 0)
        on[i], b[i] = now, side if now else 0
    return changes


def curvature_weights(
    Csr hessian not None, Csr jacobian not None, cnp.ndarray sigma, cnp.ndarray active,
    cnp.ndarray floor, cnp.ndarray out,
):
    cdef Py_ssize_t i, k, n = hessian.rows
    cdef const double* h = reading(hessian.data, hessian.nnz)
    cdef const double* a = reading(jacobian.data, jacobian.nnz)
    cdef const double* s = reading(sigma, jacobian.rows)
    cdef const double* on = reading(active, jacobian.rows)
    cdef const double* least = reading(floor, n)
    cdef double* w = writing(out, n)
    writing(out, jacobian.columns)
    for i in range(n):
        w[i] = 0
        for k in range(hessian.start[i], hessian.start[i + 1]):
            if hessian.index[k] == i:
                w[i] = fabs(h[k])
    for i in range(jacobian.rows):
        if on[i] != 0:
            for k in range(jacobian.start[i], jacobian.start[i + 1]):
                w[jacobian.index[k]] += s[i] * a[k] * a[k]
    for i in range(n):
        w[i] = w[i] if w[i] > least[i] else least[i]


def select_variables(
    cnp.ndarray x, cnp.ndarray step, cnp.ndarray gradient, cnp.ndarray weights,
    cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray l1, cnp.ndarray free, cnp.ndarray fixed_step,
    cnp.ndarray slope,
):
    cdef Py_ssize_t i, changes = 0, n = length(x)
    cdef const double* x_ = reading(x, n)
    cdef const double* d = reading(step, n)
    cdef const double* grad = reading(gradient, n)
    cdef const double* w = reading(weights, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef const double* weight = reading(l1, n)
    cdef double* free_ = writing(free, n)
    cdef double* fixed = writing(fixed_step, n)
    cdef double* slope_ = writing(slope, n)
    cdef double move, tilt, target
    cdef bint moves
    for i in range(n):
        move, tilt, moves, target = d[i] - grad[i] / w[i], 0, True, 0
        if weight[i] > 0:
            tilt = shrink(x_[i] + move, weight[i] / w[i])
            # A free variable that changed sign stops at zero first, or it would swing for ever.
            if tilt == 0 or tilt * slope_[i] < 0:
                move, tilt, moves, target = -x_[i], 0, False, -x_[i]
            else:
                tilt = weight[i] if tilt > 0 else -weight[i]
                move -= tilt / w[i]
        if move < lo[i] - x_[i] or lo[i] == hi[i]:
            tilt, moves, target = 0, False, lo[i] - x_[i]
        elif move > hi[i] - x_[i]:
            tilt, moves, target = 0, False, hi[i] - x_[i]
        changes += moves != (free_[i] != 0) or target != fixed[i] or tilt != slope_[i]
        free_[i], fixed[i], slope_[i] = moves, target, tilt
    return changes


def row_equations(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray sigma, cnp.ndarray multipliers, cnp.ndarray active,
    cnp.ndarray bound, cnp.ndarray centre, cnp.ndarray rhs, cnp.ndarray diagonal,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* lam = reading(multipliers, m)
    cdef const double* on = reading(active, m)
    cdef const double* b = reading(bound, m)
    cdef double* c = writing(centre, m)
    cdef double* r = writing(rhs, m)
    cdef double* e = writing(diagonal, m)
    for i in range(m):
        e[i] = 1 / s[i]
        c[i] = lam[i] if on[i] != 0 else 0
        r[i] = g_[i] - b[i] + (y_[i] - lam[i]) * e[i] if on[i] != 0 else 0


def composite_residual(
    cnp.ndarray x, cnp.ndarray gradient, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray l1,
    cnp.ndarray scale,
):
    cdef Py_ssize_t i, n = length(x)
    cdef const double* x_ = reading(x, n)
    cdef const double* grad = reading(gradient, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef const double* weight = reading(l1, n)
    cdef const double* s = reading(scale, n)
    cdef double r, largest = 0
    for i in range(n):
        if x_[i] == 0:
            r = shrink(grad[i], weight[i])
        else:
            r = grad[i] + (weight[i] if x_[i] > 0 else -weight[i])
        if not (lo[i] == hi[i] or (r > 0 and x_[i] <= lo[i]) or (r < 0 and x_[i] >= hi[i])):
            largest = worst(largest, fabs(r) * s[i])
    return largest


def row_mismatch(
    cnp.ndarray y_hat, cnp.ndarray multipliers, cnp.ndarray sigma, cnp.ndarray scale
):
    cdef Py_ssize_t i, m = length(y_hat)
    cdef const double* hat = reading(y_hat, m)
    cdef const double* lam = reading(multipliers, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* r = reading(scale, m)
    cdef double largest = 0
    for i in range(m):
        largest = worst(largest, fabs(hat[i] - lam[i]) / s[i] * r[i])
    return largest


def line_minimum(
    double slope, double curvature, cnp.ndarray g, cnp.ndarray change, cnp.ndarray y,
    cnp.ndarray sigma, cnp.ndarray lower, cnp.ndarray upper,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* dg = reading(change, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* s = reading(sigma, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef double t = 1, left = 0, right = 1, first, second, value, shift, e0, e, newton
    for trial in range(60):  # Newton's method on the derivative, inside a shrinking bracket
        first, second, value = slope + t * curvature, curvature, t * (slope + 0.5 * t * curvature)
        for i in range(m):
            shift = y_[i] / s[i]
            e0 = clamp(-shift, g_[i] - hi[i], g_[i] - lo[i])
            e = clamp(-shift, g_[i] - hi[i] + t * dg[i], g_[i] - lo[i] + t * dg[i])
            value += (e - e0) * (y_[i] + 0.5 * s[i] * (e + e0))
            if e != -shift:
                first += dg[i] * (y_[i] + s[i] * e)
                second += s[i] * dg[i] * dg[i]
        if first > 0 or value > 0:
            right = t
        else:
            left = t
        newton = t - first / second if second > 0 else -1
        if left == 1 or trial == 59 or fabs(newton - t) <= 1e-9 * t:
            break
        t = newton if left < newton < right else 0.5 * (left + right) if left > 0 else 0.25 * right
    return t, value
