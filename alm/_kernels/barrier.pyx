"""The logarithmic barrier on a box, with a multiplier for each bound."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, fabs, log

from alm._kernels.arrays cimport clamp, length, reading, worst, writing
from alm._kernels.sparse cimport Csr

import numpy as np

cnp.import_array()

cdef double DRIFT = 1e-5  # a pull towards a lone bound, so that the barrier cannot push v to infinity
cdef double Z_RANGE = 1e10  # z stays within this factor of μ / gap
cdef double TOUCHING = 1e-7  # below this share of the bound, v − bound has lost half its digits

ctypedef struct Bound:
    Py_ssize_t index
    double sign, place, size, pull
    double gap, z, target, trial_gap


@cython.final
cdef class Barrier:
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t n
    cdef double[::1] store
    cdef Bound* bounds

    def __cinit__(self, cnp.ndarray lower, cnp.ndarray upper, cnp.ndarray sizes):
        cdef Py_ssize_t j, n = length(lower)
        cdef const double* lo = reading(lower, n)
        cdef const double* hi = reading(upper, n)
        cdef const double* size = reading(sizes, n)
        cdef double pull
        self.n, self.store = n, np.empty((2 * n + 1) * (sizeof(Bound) // sizeof(double) + 1))
        self.bounds = <Bound*>&self.store[0]
        for j in range(n):
            pull = 0 if hi[j] - lo[j] < INFINITY else DRIFT / size[j]
            if -INFINITY < lo[j] < hi[j]:
                self.bounds[self.count] = Bound(j, 1, lo[j], size[j], pull, 1, 1, 0, 1)
                self.count += 1
            if lo[j] < hi[j] < INFINITY:
                self.bounds[self.count] = Bound(j, -1, hi[j], size[j], pull, 1, 1, 0, 1)
                self.count += 1

    def push_inside(self, cnp.ndarray v, double share):
        cdef double* v_ = writing(v, self.n)
        cdef Bound* b
        cdef Py_ssize_t k
        cdef double room
        for k in range(self.count):
            b = self.bounds + k
            room = max(b.size, fabs(b.place))
            if k + 1 < self.count and b[1].index == b.index:
                room = min(room, b[1].place - b.place)
            if k > 0 and b[-1].index == b.index:
                room = min(room, b.place - b[-1].place)
            if not b.sign * (v_[b.index] - b.place) >= share * room:
                v_[b.index] = b.place + b.sign * share * room
            b.gap = share * room
        for k in range(self.count):
            b = self.bounds + k
            b.gap = max(b.gap, b.sign * (v_[b.index] - b.place))

    def centre_multipliers(self, double mu, double largest):
        cdef Py_ssize_t k
        for k in range(self.count):
            self.bounds[k].z = min(mu / self.bounds[k].gap, largest / self.bounds[k].size)

    def balance(self, cnp.ndarray slope, double mu):
        cdef Py_ssize_t k
        cdef const double* s = reading(slope, self.n)
        cdef Bound* b
        for k in range(self.count):
            b = self.bounds + k
            b.z = mu / b.gap
            if b.gap * fabs(s[b.index]) < 1e4 * mu:
                b.z = max(b.z, b.sign * s[b.index])

    def subtract_multipliers(self, cnp.ndarray out):
        cdef Py_ssize_t k
        cdef double* out_ = writing(out, self.n)
        for k in range(self.count):
            out_[self.bounds[k].index] -= self.bounds[k].sign * self.bounds[k].z

    def products(self):
        cdef Py_ssize_t k
        cdef double product, least = INFINITY, largest = 0
        for k in range(self.count):
            product = self.bounds[k].gap * self.bounds[k].z
            least, largest = min(least, product), max(largest, product)
        return min(least, largest), largest

    def mean_product(self, cnp.ndarray step, double primal, double dual):
        cdef Py_ssize_t k
        cdef const double* d = reading(step, self.n)
        cdef double change, total = 0
        cdef Bound* b
        for k in range(self.count):
            b = self.bounds + k
            change = b.sign * d[b.index]
            total += (b.gap + primal * change) * (b.z + dual * multiplier_step(b, change))
        return total / max(self.count, 1)

    def curvature(self, cnp.ndarray out):
        cdef Py_ssize_t k
        cdef double* out_ = writing(out, self.n)
        for k in range(self.n):
            out_[k] = 0
        for k in range(self.count):
            out_[self.bounds[k].index] += self.bounds[k].z / self.bounds[k].gap

    def aim(self, double mu, cnp.ndarray out, cnp.ndarray predictor=None):
        cdef Py_ssize_t k
        cdef double* out_ = writing(out, self.n)
        cdef const double* d = NULL if predictor is None else reading(predictor, self.n)
        cdef Bound* b
        cdef double change
        for k in range(self.count):
            b = self.bounds + k
            if d != NULL:
                change = b.sign * d[b.index]
                b.target = mu - change * multiplier_step(b, change)
            else:
                b.target = mu
            out_[b.index] += b.sign * (mu * b.pull - b.target / b.gap)

    def extrapolate(self, cnp.ndarray step, double reach, cnp.ndarray out):
        cdef const double* d = reading(step, self.n)
        cdef double* out_ = writing(out, self.n)
        cdef double change, primal, dual, excess
        cdef Py_ssize_t k, count = 0
        cdef Bound* b
        for k in range(self.count):
            b = self.bounds + k
            change = b.sign * d[b.index]
            primal, dual = -change / b.gap, -multiplier_step(b, change) / b.z
            if min(primal, dual) > 0.1 and primal + dual > 0.9:
                excess = (reach / max(primal, dual) - 1) * (b.gap * b.z - b.target)
                if excess > 0:
                    b.target -= excess
                    out_[b.index] += b.sign * excess / b.gap
                    count += 1
        return count

    def slope(self, cnp.ndarray step):
        cdef Py_ssize_t k
        cdef const double* d = reading(step, self.n)
        cdef double total = 0
        cdef Bound* b
        for k in range(self.count):
            b = self.bounds + k
            total += b.sign * d[b.index] * (b.pull - 1 / b.gap)
        return total

    def longest_steps(self, cnp.ndarray step, double keep):
        cdef Py_ssize_t k
        cdef const double* d = reading(step, self.n)
        cdef double change, primal = 1 - keep, dual = 1 - keep
        cdef Bound* b
        for k in range(self.count):
            b = self.bounds + k
            change = b.sign * d[b.index]
            primal = max(primal, -change / b.gap)
            dual = max(dual, -multiplier_step(b, change) / b.z)
        return (1 - keep) / primal, (1 - keep) / dual

    def move(self, cnp.ndarray v, cnp.ndarray step, double length, cnp.ndarray out):
        cdef Py_ssize_t k
        cdef const double* v_ = reading(v, self.n)
        cdef const double* d = reading(step, self.n)
        cdef double* out_ = writing(out, self.n)
        cdef double gap, product = 1, total = 0
        cdef Bound* b
        for k in range(self.n):
            out_[k] = v_[k] + length * d[k]
        for k in range(self.count):
            b = self.bounds + k
            gap = b.sign * (out_[b.index] - b.place)
            if gap <= TOUCHING * fabs(b.place):
                gap = max(b.gap + length * b.sign * d[b.index], 1e-100)
                out_[b.index] = b.place + b.sign * gap
            b.trial_gap, product, total = gap, product * gap, total + b.pull * gap
            if not 1e-100 < product < 1e100:  # one logarithm serves many gaps
                product, total = 1, total - log(product)
        return total - log(product)

    def accept(self, cnp.ndarray step, double dual, double mu):
        cdef Py_ssize_t k
        cdef const double* d = reading(step, self.n)
        cdef Bound* b
        cdef double central
        for k in range(self.count):
            b = self.bounds + k
            b.z += dual * multiplier_step(b, b.sign * d[b.index])
            b.gap, central = b.trial_gap, mu / b.trial_gap
            b.z = clamp(b.z, central * (1 / Z_RANGE), central * Z_RANGE)


cdef inline double multiplier_step(Bound* b, double change) noexcept:
    return (b.target - b.z * change) / b.gap - b.z


def mismatch(
    cnp.ndarray g, cnp.ndarray s, cnp.ndarray give, cnp.ndarray y, cnp.ndarray weights,
    cnp.ndarray noise, cnp.ndarray c,
):
    cdef Py_ssize_t i, m = length(g)
    cdef const double* g_ = reading(g, m)
    cdef const double* s_ = reading(s, m)
    cdef const double* e = reading(give, m)
    cdef const double* y_ = reading(y, m)
    cdef const double* w = reading(weights, m)
    cdef const double* noise_ = reading(noise, m)
    cdef double* c_ = writing(c, m)
    cdef double excess, total = 0, largest = 0, energy = 0
    for i in range(m):
        c_[i] = g_[i] - s_[i] - e[i] * y_[i] if w[i] != 0 else 0 * g_[i]
        excess = w[i] * (fabs(c_[i]) - noise_[i])
        energy += e[i] * y_[i] * y_[i]
        if not excess <= 0:
            total, largest = total + excess, worst(largest, excess)
    return total, largest, energy / 2


def eliminate_slacks(cnp.ndarray curvature, cnp.ndarray has_slack, cnp.ndarray give, cnp.ndarray out):
    cdef Py_ssize_t i, m = length(give)
    cdef double* e = writing(curvature, m)
    cdef const double* slack = reading(has_slack, m)
    cdef const double* sigma = reading(give, m)
    cdef double* compliance = writing(out, m)
    for i in range(m):
        compliance[i] = 1 / e[i] if slack[i] != 0 else 0
        e[i] = compliance[i] + sigma[i]


def condensed_side(cnp.ndarray slope, cnp.ndarray c, cnp.ndarray compliance, cnp.ndarray rhs):
    cdef Py_ssize_t i, m = length(c), n = length(slope) - m
    cdef const double* r = reading(slope, max(n, 0) + m)
    cdef const double* c_ = reading(c, m)
    cdef const double* e = reading(compliance, m)
    cdef double* out = writing(rhs, n + m)
    for i in range(n):
        out[i] = -r[i]
    for i in range(m):
        out[n + i] = -c_[i] - e[i] * r[n + i]


def restore_slacks(
    Csr jacobian not None, cnp.ndarray slope, cnp.ndarray c, cnp.ndarray compliance,
    cnp.ndarray give, cnp.ndarray penalty, cnp.ndarray step, cnp.ndarray dy,
):
    cdef Py_ssize_t i, k, m = jacobian.rows, n = jacobian.columns
    cdef const double* a = reading(jacobian.data, jacobian.nnz)
    cdef const double* r = reading(slope, n + m)
    cdef const double* c_ = reading(c, m)
    cdef const double* e = reading(compliance, m)
    cdef const double* sigma = reading(give, m)
    cdef const double* unit = reading(penalty, m)
    cdef double* d = writing(step, n + m)
    cdef double* dy_ = writing(dy, m)
    cdef double total
    for i in range(m):
        dy_[i] = d[n + i]
        if e[i] * unit[i] <= 1:
            d[n + i] = e[i] * (dy_[i] - r[n + i])
            continue
        total = c_[i] - sigma[i] * dy_[i]  # far from its bounds, that difference is round-off
        for k in range(jacobian.start[i], jacobian.start[i + 1]):
            if d[jacobian.index[k]] != 0:
                total += a[k] * d[jacobian.index[k]]
        d[n + i] = total
