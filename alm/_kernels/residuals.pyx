"""The componentwise KKT residuals."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite

from alm._kernels.arrays cimport clamp, length, reading, worst, writing

cnp.import_array()


def row_residuals(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray floor,
    double near, double objective_size,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef const double* least = reading(floor, m)
    cdef double* y_ = writing(y, m)
    cdef double bound, gap, feasibility = 0, complementarity = 0, duality_gap = 0
    for i in range(m):
        bound = clamp(g_[i], lo[i], hi[i])
        feasibility = worst(feasibility, fabs(g_[i] - bound) / max(least[i], fabs(bound)))
        gap = fabs(y_[i] * (g_[i] - bound)) / objective_size  # the objective gained by violating
        complementarity = worst(complementarity, 1e-5 * gap)
        if y_[i] != 0 and lo[i] != hi[i]:
            bound = hi[i] if y_[i] > 0 else lo[i]
            gap = fabs(g_[i] - bound) / max(least[i], fabs(bound)) if isfinite(bound) else INFINITY
            if gap > near and gap > fabs(y_[i]):
                y_[i] = 0
            else:
                complementarity = worst(complementarity, gap)
                duality_gap += y_[i] * (bound - g_[i])
    return feasibility, worst(complementarity, duality_gap / objective_size)


def stationarity(
    cnp.ndarray x, cnp.ndarray gradient, cnp.ndarray lagrangian_gradient, cnp.ndarray terms,
    cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray l1, cnp.ndarray floor, double reach,
    cnp.ndarray z,
):
    cdef Py_ssize_t i, n = length(x)
    cdef const double* x_ = reading(x, n)
    cdef const double* df = reading(gradient, n)
    cdef const double* dl = reading(lagrangian_gradient, n)
    cdef const double* terms_ = reading(terms, n)
    cdef const double* lo = reading(lower, n)
    cdef const double* hi = reading(upper, n)
    cdef const double* weight = reading(l1, n)
    cdef const double* least = reading(floor, n)
    cdef double* z_ = writing(z, n)
    cdef double low, high, size, error, doubt, largest = 0, plain = 0, strict = 0
    for i in range(n):
        if isfinite(df[i]):
            largest = max(largest, fabs(df[i]))
    for i in range(n):
        low = -INFINITY if x_[i] <= lo[i] else weight[i] if x_[i] > 0 else -weight[i]
        high = INFINITY if x_[i] >= hi[i] else -weight[i] if x_[i] < 0 else weight[i]
        z_[i] = clamp(-dl[i], low, high) + 0.0
        error = 0 if z_[i] == -dl[i] or lo[i] == hi[i] else fabs(dl[i] + z_[i])
        # Terms that cancel may have swallowed the gradient. Only room in z makes up for that.
        doubt = 0.5 * DBL_EPSILON * (terms_[i] - fabs(z_[i])) - min(z_[i] - low, high - z_[i])
        if doubt > 0:
            error += doubt
        if error != 0:
            # Huge multipliers that cancel must not pass for large terms: cap them by the gradient.
            size = max(fabs(df[i]), min(terms_[i], largest))
            plain = worst(plain, error / max(size, 1.0))
            strict = worst(strict, error / max(size, min(least[i], reach / fabs(x_[i]))))
    return plain, strict
