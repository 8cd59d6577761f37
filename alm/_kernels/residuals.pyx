"""The componentwise KKT residuals."""

cimport numpy as cnp
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, copysign, fabs, isfinite

from alm._kernels.arrays cimport clamp, length, reading, worst, writing
from alm._kernels.sparse cimport Csr

cnp.import_array()

cdef double NEAR_BOUND = 1e-5  # further off, a slope is an error of stationarity
# A small variable may cite this share of the gradient in its own units, but only for round-off.
cdef double OTHER_UNITS = 1e-4, ROUND_OFF = 1e-6


cdef inline double beyond(double difference, double noise) noexcept:
    return 0 if fabs(difference) <= noise else fabs(difference) - noise


def row_noise(Csr jacobian not None, cnp.ndarray x, cnp.ndarray g, cnp.ndarray out):
    cdef const double* a = reading(jacobian.data, jacobian.nnz)
    cdef const double* x_ = reading(x, jacobian.columns)
    cdef const double* g_ = reading(g, jacobian.rows)
    cdef double* out_ = writing(out, jacobian.rows)
    cdef double total
    cdef Py_ssize_t i, k
    for i in range(jacobian.rows):
        total = 0
        for k in range(jacobian.start[i], jacobian.start[i + 1]):
            total += fabs(a[k] * x_[jacobian.index[k]])
        total = max(total, fabs(g_[i]))
        out_[i] = 10 * DBL_EPSILON * total if total < INFINITY else 0


def row_sizes(
    Csr jacobian not None, cnp.ndarray x, cnp.ndarray sizes, cnp.ndarray floor, double flat,
    double least_share, cnp.ndarray out,
):
    cdef const double* a = reading(jacobian.data, jacobian.nnz)
    cdef const double* x_ = reading(x, jacobian.columns)
    cdef const double* size = reading(sizes, jacobian.columns)
    cdef const double* floor_ = reading(floor, jacobian.rows)
    cdef double* out_ = writing(out, jacobian.rows)
    cdef double term
    cdef Py_ssize_t i, j, k
    for i in range(jacobian.rows):
        term = 0
        for k in range(jacobian.start[i], jacobian.start[i + 1]):
            j = jacobian.index[k]
            term = worst(term, fabs(a[k]) * max(fabs(x_[j]), size[j]))
        term /= flat
        out_[i] = max(term, least_share * floor_[i]) if term < floor_[i] else floor_[i]


def row_residuals(
    cnp.ndarray g, cnp.ndarray y, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray noise,
    cnp.ndarray floor, double near, double objective_size,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* lo = reading(lower, m)
    cdef const double* hi = reading(upper, m)
    cdef const double* least = reading(floor, m)
    cdef const double* noise_ = reading(noise, m)
    cdef double* y_ = writing(y, m)
    cdef double bound, gap, size, duality_gap = 0
    cdef double feasibility = 0, complementarity = 0, excess = 0, with_noise = 0
    for i in range(m):
        bound = clamp(g_[i], lo[i], hi[i])
        gap, size = beyond(g_[i] - bound, noise_[i]), max(least[i], fabs(bound))
        feasibility, excess = worst(feasibility, gap / size), worst(excess, gap)
        with_noise = worst(with_noise, fabs(g_[i] - bound) / size)
        gap *= fabs(y_[i]) / objective_size  # the objective gained by violating
        complementarity = worst(complementarity, 1e-5 * gap)
        if y_[i] != 0 and lo[i] != hi[i]:
            bound = hi[i] if y_[i] > 0 else lo[i]
            size = beyond(g_[i] - bound, noise_[i])
            gap = size / max(least[i], fabs(bound)) if isfinite(bound) else INFINITY
            if gap > near and gap > fabs(y_[i]):
                y_[i] = 0
            else:
                complementarity = worst(complementarity, gap)
                duality_gap += y_[i] * copysign(size, bound - g_[i])
    return feasibility, worst(complementarity, duality_gap / objective_size), excess, with_noise


def stationarity(
    cnp.ndarray x, cnp.ndarray gradient, cnp.ndarray lagrangian_gradient, cnp.ndarray terms,
    cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray l1, cnp.ndarray floor,
    cnp.ndarray sizes, double near, double reach, cnp.ndarray z,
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
    cdef const double* unit = reading(sizes, n)
    cdef double* z_ = writing(z, n)
    cdef double low, high, size, small, error, doubt, bound, gap, largest = 0, scaled = 0
    cdef double plain = 0, strict = 0, plain_gap = 0, strict_gap = 0, duality_gap = 0
    for i in range(n):
        if isfinite(df[i]):
            largest, scaled = max(largest, fabs(df[i])), max(scaled, fabs(df[i]) * unit[i])
    for i in range(n):
        low = -INFINITY if x_[i] <= lo[i] else weight[i] if x_[i] > 0 else -weight[i]
        high = INFINITY if x_[i] >= hi[i] else -weight[i] if x_[i] < 0 else weight[i]
        z_[i] = clamp(-dl[i], low, high) + 0.0
        error = 0 if z_[i] == -dl[i] or lo[i] == hi[i] else fabs(dl[i] + z_[i])
        # Huge multipliers that cancel must not pass for large terms: cap them by the gradient.
        size = max(fabs(df[i]), min(terms_[i], largest))
        size = max(size, min(ROUND_OFF * terms_[i], OTHER_UNITS * scaled / unit[i]))
        small = max(size, min(least[i], reach / fabs(x_[i])))
        if error > near * small:  # a bound that is nearer than this error may take it
            bound = lo[i] if dl[i] + z_[i] > 0 else hi[i]
            gap = fabs(x_[i] - bound) / max(min(unit[i], 1.0), fabs(bound))
            if gap < min(error / small, NEAR_BOUND):
                plain_gap = max(plain_gap, fabs(x_[i] - bound) / max(1.0, fabs(bound)))
                strict_gap = max(strict_gap, gap)
                duality_gap += error * fabs(x_[i] - bound)
                low = -INFINITY if bound == lo[i] else low
                high = INFINITY if bound == hi[i] else high
                z_[i], error = -dl[i], 0
        # Terms that cancel may have swallowed the gradient. Only room in z makes up for that.
        doubt = 0.5 * DBL_EPSILON * (terms_[i] - fabs(z_[i])) - min(z_[i] - low, high - z_[i])
        if doubt > 0:
            error += doubt
        if error != 0:
            plain = worst(plain, error / max(size, 1.0))
            strict = worst(strict, error / small)
    plain_gap = worst(plain_gap, duality_gap / max(1.0, reach))
    return plain, strict, plain_gap, worst(strict_gap, duality_gap / reach)
