"""Take the plain forms of an argument quickly. Whatever these refuse gets the full checks."""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy

cnp.import_array()


cdef inline double* entries(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef bint fill(double* out, value, Py_ssize_t rows, Py_ssize_t size) except -1:
    """Write the table of a number, one row or all rows. Returns whether the value is such."""
    cdef cnp.ndarray given
    try:
        given = value if type(value) is cnp.ndarray else cnp.PyArray_FROM_O(value)
    except (TypeError, ValueError):
        return False
    cdef int ndim = cnp.PyArray_NDIM(given)
    if ndim > 2 or not (cnp.PyArray_ISFLOAT(given) or cnp.PyArray_ISINTEGER(given)):
        return False
    if (ndim and given.shape[ndim - 1] != size) or (ndim == 2 and given.shape[0] != rows):
        return False
    if cnp.PyArray_TYPE(given) != cnp.NPY_DOUBLE or not cnp.PyArray_ISCARRAY_RO(given):
        given = given.astype(float, order="C")
    cdef Py_ssize_t k, i, across = ndim > 0
    cdef const double* source = entries(given)
    if ndim == 2:
        memcpy(out, source, rows * size * sizeof(double))
        return True
    for k in range(rows):
        for i in range(size):
            out[k * size + i] = source[i * across]
    return True


cdef cnp.ndarray new_table(Py_ssize_t rows, Py_ssize_t size):
    cdef cnp.npy_intp[2] shape = [rows, size]
    return cnp.PyArray_SimpleNew(2, shape, cnp.NPY_DOUBLE)


def plain_table(value, Py_ssize_t rows, Py_ssize_t size):
    cdef cnp.ndarray table = new_table(rows, size)
    if not fill(entries(table), value, rows, size):
        return None
    for i in range(rows * size):
        if not isfinite(entries(table)[i]):
            return None
    return table


cdef bint fill_box(
    double* lower, double* upper, pair, Py_ssize_t rows, Py_ssize_t size, double largest
) except -1:
    if type(pair) is not tuple or len(<tuple>pair) != 2:
        return False
    first, second = <tuple>pair
    if not fill(lower, -INFINITY if first is None else first, rows, size):
        return False
    if not fill(upper, INFINITY if second is None else second, rows, size):
        return False
    cdef double low, high
    for i in range(rows * size):
        low, high = lower[i], upper[i]
        if not (low <= high and (low == -INFINITY or fabs(low) < largest)):
            return False
        if not (high == INFINITY or fabs(high) < largest):
            return False
    return True


def plain_box(pair, Py_ssize_t rows, Py_ssize_t size, double largest):
    cdef cnp.ndarray lower = new_table(rows, size), upper = new_table(rows, size)
    if not fill_box(entries(lower), entries(upper), pair, rows, size, largest):
        return None
    return lower, upper


def packed_box(pair, Py_ssize_t rows, Py_ssize_t size, double largest):
    cdef bytes packed = PyBytes_FromStringAndSize(NULL, 2 * rows * size * sizeof(double))
    cdef double* lower = <double*>PyBytes_AS_STRING(packed)
    return packed if fill_box(lower, lower + rows * size, pair, rows, size, largest) else None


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
