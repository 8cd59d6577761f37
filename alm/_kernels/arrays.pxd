# Checked access to NumPy storage. A raw pointer costs a tenth of a memoryview.

cimport numpy as cnp
from scipy.linalg.cython_blas cimport ddot


cdef inline const double* reading(cnp.ndarray a, Py_ssize_t n) except NULL:
    if (
        a is None
        or cnp.PyArray_TYPE(a) != cnp.NPY_DOUBLE
        or not cnp.PyArray_ISCARRAY_RO(a)
        or cnp.PyArray_NDIM(a) != 1
        or cnp.PyArray_DIM(a, 0) != n
    ):
        raise ValueError(f"expected a contiguous float64 vector of length {n}")
    return <const double*>cnp.PyArray_DATA(a)


cdef inline double* writing(cnp.ndarray a, Py_ssize_t n) except NULL:
    cdef const double* data = reading(a, n)
    if not cnp.PyArray_ISWRITEABLE(a):
        raise ValueError("expected a writable vector")
    return <double*>data


cdef inline Py_ssize_t length(cnp.ndarray a) except -1:
    if a is None or cnp.PyArray_NDIM(a) != 1 or cnp.PyArray_DIM(a, 0) > 2147483647:
        raise ValueError("expected a vector of fewer than 2^31 entries")
    return cnp.PyArray_DIM(a, 0)


cdef inline double inner(Py_ssize_t n, const double* a, const double* b) noexcept:
    cdef int size = <int>n, one = 1
    return ddot(&size, <double*>a, &one, <double*>b, &one)


cdef inline double clamp(double v, double lower, double upper) noexcept:
    """Clamp to an interval. NaN stays NaN."""
    v = lower if v < lower else v
    return upper if v > upper else v


cdef inline double shrink(double v, double threshold) noexcept:
    """Soft thresholding: the prox of threshold * |v|."""
    return v - clamp(v, -threshold, threshold)


cdef inline double worst(double so_far, double v) noexcept:
    """A maximum that keeps NaN, so that NaN fails every later test."""
    return v if v > so_far or v != v else so_far
