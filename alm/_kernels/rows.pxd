cimport numpy as cnp


cdef extern from "simd.h" nogil:
    enum:
        CHUNK


cdef inline Py_ssize_t padded(Py_ssize_t size) noexcept:
    return (size + CHUNK - 1) // CHUNK * CHUNK


cdef inline double* aligned(double[::1] storage) noexcept:
    """The first cache line of storage that has CHUNK entries to spare."""
    return <double*>((<size_t>&storage[0] + 63) & ~<size_t>63)


cdef inline bint ascends_within(
    const int* index, Py_ssize_t first, Py_ssize_t last, Py_ssize_t low, Py_ssize_t high
) noexcept:
    """Whether low <= index[first] < ... < index[last - 1] < high."""
    cdef Py_ssize_t k
    for k in range(first, last):
        if not low <= index[k] < high:
            return False
        low = index[k] + 1
    return first <= last
