# The partial LDLᵀ factorisation of one dense front, with pivots of order one and two.
#
# The lower triangle is stored by columns. A column is brought up to date only when it is tried as
# a pivot, from the panel of L·D since the last block update.

from libc.math cimport INFINITY, fabs
from scipy.linalg.cython_blas cimport dgemm, dgemv

cdef enum:
    PANEL = 48  # pivots between block updates
    STRIP = 96  # columns in one product, which computes a little above the diagonal too
    SMALL_UPDATE = 1200  # multiplications, below which a call of the BLAS costs more than it saves
    MILD_GROWTH = 100  # a pivot this good is taken without a look at others
    NEARLY_SINGULAR = 100000000  # a growth
    MOST_DELAYED = 24  # pivots of one front, beyond the order of its update

ctypedef struct Front:
    double* a
    double* panel
    int* index
    double* inverse  # of D: for each pivot its diagonal entry, and the one below that
    int order, candidates, done, settled, positive


cdef inline void current_column(Front* f, int c, double* out) noexcept nogil:
    cdef int i, j, one = 1, n = f.order, rows = n - f.done, pending = f.done - f.settled
    cdef double factor, minus = -1, plus = 1
    cdef double* l = f.a + <Py_ssize_t>f.settled * n
    for i in range(f.done, c):
        out[i] = f.a[<Py_ssize_t>i * n + c]
    for i in range(c, n):
        out[i] = f.a[<Py_ssize_t>c * n + i]
    if rows * pending > SMALL_UPDATE // 4:
        dgemv(b"N", &rows, &pending, &minus, l + f.done, &n, f.panel + c, &n, &plus, out + f.done, &one)
        return
    for j in range(pending):
        factor = f.panel[j * n + c]
        if factor != 0:
            for i in range(f.done, n):
                out[i] -= factor * l[j * n + i]


cdef inline void update_rest(Front* f) noexcept nogil:
    cdef int i, j, c, rows, width, n = f.order, pending = f.done - f.settled
    cdef double factor, minus = -1, plus = 1
    cdef double* l = f.a + <Py_ssize_t>f.settled * n
    cdef double* column
    f.settled, rows = f.done, n - f.done
    if <double>rows * rows * pending < SMALL_UPDATE:
        for c in range(f.done, n):
            column = f.a + <Py_ssize_t>c * n
            for j in range(pending):
                factor = f.panel[j * n + c]
                if factor != 0:
                    for i in range(c, n):
                        column[i] -= factor * l[j * n + i]
        return
    c = f.done
    while c < n:
        rows, width = n - c, min(STRIP, n - c, max(24, (n - f.done) // 6))
        column = f.a + <Py_ssize_t>c * n + c
        dgemm(b"N", b"T", &rows, &width, &pending, &minus, l + c, &n, f.panel + c, &n, &plus, column, &n)
        c += width


cdef inline void exchange(Front* f, int p, int q) noexcept nogil:
    """Swap the rows and columns p ≤ q."""
    cdef Py_ssize_t i, n = f.order
    cdef double* a = f.a
    if p == q:
        return
    f.index[p], f.index[q] = f.index[q], f.index[p]
    a[p * n + p], a[q * n + q] = a[q * n + q], a[p * n + p]
    for i in range(p):
        a[i * n + p], a[i * n + q] = a[i * n + q], a[i * n + p]
    for i in range(p + 1, q):
        a[p * n + i], a[i * n + q] = a[i * n + q], a[p * n + i]
    for i in range(q + 1, n):
        a[p * n + i], a[q * n + i] = a[q * n + i], a[p * n + i]
    a = f.panel
    for i in range(f.done - f.settled + 2):
        a[i * n + p], a[i * n + q] = a[i * n + q], a[i * n + p]


cdef inline double largest_beside(Front* f, double* column, int p, int q) noexcept nogil:
    cdef double first = column[p], second = column[q], even = 0, odd = 0
    cdef int i = f.done
    column[p] = column[q] = 0
    while i + 1 < f.order:
        even, odd = max(fabs(column[i]), even), max(fabs(column[i + 1]), odd)
        i += 2
    even = max(fabs(column[f.order - 1]), even)
    column[p], column[q] = first, second
    return max(even, odd)


cdef inline void take_single(Front* f, int c, double* w) noexcept nogil:
    """A column of zeros counts as neither sign, and its part of a solution is zero."""
    cdef int i, p = f.done
    cdef double* l = f.a + <Py_ssize_t>p * f.order
    exchange(f, p, c)
    cdef double inverse = 1 / w[p] if w[p] != 0 else 0
    for i in range(p + 1, f.order):
        l[i] = w[i] * inverse
    f.inverse[2 * p], f.inverse[2 * p + 1] = inverse, 0
    f.positive += w[p] > 0
    f.done += 1


cdef inline void take_pair(Front* f, int c, int r, double* u, double* w) noexcept nogil:
    cdef int i, p = f.done
    cdef double* l = f.a + <Py_ssize_t>p * f.order
    cdef double* k = l + f.order
    exchange(f, p, c)
    exchange(f, p + 1, c if r == p else r)
    cdef double det = u[p] * w[p + 1] - u[p + 1] * u[p + 1]
    cdef double first = w[p + 1] / det, mixed = -u[p + 1] / det, second = u[p] / det
    l[p + 1] = 0
    for i in range(p + 2, f.order):
        l[i], k[i] = first * u[i] + mixed * w[i], mixed * u[i] + second * w[i]
    f.inverse[2 * p], f.inverse[2 * p + 1] = first, mixed
    f.inverse[2 * p + 2], f.inverse[2 * p + 3] = second, 0
    f.positive += 1 if det < 0 else 2 * (u[p] > 0)
    f.done += 2


cdef inline bint try_pivot(Front* f, int c, double limit) noexcept nogil:
    """Take c, its largest partner or both, whichever makes L least, if that is within the limit."""
    cdef double* u = f.panel + <Py_ssize_t>(f.done - f.settled) * f.order
    cdef double* w = u + f.order
    cdef double alone, other = INFINITY, both = INFINITY, mixed = 0, beside_u, beside_w, det
    cdef int i, r = -1
    current_column(f, c, u)
    beside_u = largest_beside(f, u, c, c)
    if beside_u <= MILD_GROWTH * fabs(u[c]):
        take_single(f, c, u)
        return True
    alone = beside_u / fabs(u[c])
    for i in range(f.done, f.candidates):
        if i != c and fabs(u[i]) > mixed:
            mixed, r = fabs(u[i]), i
    if r >= 0:
        current_column(f, r, w)
        beside_u, beside_w = largest_beside(f, u, c, r), largest_beside(f, w, c, r)
        other, det = max(beside_w, mixed) / fabs(w[r]), fabs(u[c] * w[r] - mixed * mixed)
        if det > 0.1 * mixed * mixed:  # a determinant that has cancelled is mostly round-off
            both = max(
                fabs(w[r]) * beside_u + mixed * beside_w, mixed * beside_u + fabs(u[c]) * beside_w
            ) / det
    if both <= limit and both < alone and not other < min(both, MILD_GROWTH):
        take_pair(f, c, r, u, w)
    elif other <= limit and other < alone:
        for i in range(f.done, f.order):
            u[i] = w[i]
        take_single(f, r, u)
    elif alone <= limit:
        take_single(f, c, u)
    else:
        return False
    return True


cdef inline void eliminate(Front* f, double limit, int room) noexcept nogil:
    """Go round the candidates until each that is left has failed since the last success.

    Delays that pile up would make one dense matrix. So if more are left than there is room for,
    poor pivots are taken. Nearly singular ones are taken only if this front alone has too many.
    """
    cdef int c = 0, failures = 0, most = MOST_DELAYED + f.order - f.candidates
    f.done = f.settled = 0
    while True:
        if failures >= f.candidates - f.done:
            if failures == 0 or limit == INFINITY:
                break
            if f.candidates - f.done <= (most if limit >= NEARLY_SINGULAR else min(most, room)):
                break
            limit, failures = limit * 100 if limit < 1e16 else INFINITY, 0
        if not f.done <= c < f.candidates:
            c = f.done
        failures = 0 if try_pivot(f, c, limit) else failures + 1
        c += 1
        if f.done - f.settled >= PANEL:
            update_rest(f)
    if f.done > f.settled:
        update_rest(f)
