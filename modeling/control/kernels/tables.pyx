"""Take the plain forms of an argument quickly. Whatever these refuse gets the full checks."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

cnp.import_array()


cdef inline double* entries(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef cnp.ndarray table_of(value, Py_ssize_t rows, Py_ssize_t size):
    """A new table from a number, one row or all rows, or None."""
    cdef cnp.ndarray given
    try:
        given = value if type(value) is cnp.ndarray else cnp.PyArray_FROM_O(value)
    except (TypeError, ValueError):
        return None
    cdef int ndim = cnp.PyArray_NDIM(given)
    if ndim > 2 or not (cnp.PyArray_ISFLOAT(given) or cnp.PyArray_ISINTEGER(given)):
        return None
    if (ndim and given.shape[ndim - 1] != size) or (ndim == 2 and given.shape[0] != rows):
        return None
    if cnp.PyArray_TYPE(given) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(given):
        given = given.astype(float, order="C")
    cdef cnp.npy_intp[2] shape = [rows, size]
    cdef cnp.ndarray table = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, 0)
    cdef Py_ssize_t k, i, across = ndim > 0
    cdef double* out = entries(table)
    cdef const double* source = entries(given)
    if ndim == 2:
        memcpy(out, source, rows * size * sizeof(double))
        return table
    for k in range(rows):
        for i in range(size):
            out[k * size + i] = source[i * across]
    return table


def plain_table(value, Py_ssize_t rows, Py_ssize_t size):
    cdef cnp.ndarray table = table_of(value, rows, size)
    if table is None:
        return None
    for i in range(rows * size):
        if not isfinite(entries(table)[i]):
            return None
    return table


def plain_box(pair, Py_ssize_t rows, Py_ssize_t size, double largest):
    if type(pair) is not tuple or len(<tuple>pair) != 2:
        return None
    first, second = <tuple>pair
    cdef cnp.ndarray lower = table_of(-INFINITY if first is None else first, rows, size)
    cdef cnp.ndarray upper = table_of(INFINITY if second is None else second, rows, size)
    if lower is None or upper is None:
        return None
    cdef double low, high
    cdef const double* lows = entries(lower)
    cdef const double* highs = entries(upper)
    for i in range(rows * size):
        low, high = lows[i], highs[i]
        if not (low <= high and (low == -INFINITY or fabs(low) < largest)):
            return None
        if not (high == INFINITY or fabs(high) < largest):
            return None
    return lower, upper


def is_finite_vector(value, Py_ssize_t size):
    if type(value) is not cnp.ndarray:
        return False
    cdef cnp.ndarray array = value
    if cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(array):
        return False
    if cnp.PyArray_NDIM(array) != 1 or array.shape[0] != size:
        return False
    for i in range(size):
        if not isfinite(entries(array)[i]):
            return False
    return True
