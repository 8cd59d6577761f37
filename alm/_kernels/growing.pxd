cimport cython


@cython.final
cdef class Ints:
    cdef int* at
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t room

    cdef int reserve(self, Py_ssize_t room) except -1
    cdef int extend_to(self, Py_ssize_t size, int value) except -1


@cython.final
cdef class Reals:
    cdef double* at
    cdef readonly Py_ssize_t size
    cdef Py_ssize_t room

    cdef int reserve(self, Py_ssize_t room) except -1
    cdef int extend_to(self, Py_ssize_t size, double value) except -1


cdef inline int add_int(Ints a, int value) except -1:
    if a.size == a.room:
        a.reserve(a.size + 1)
    a.at[a.size] = value
    a.size += 1
    return 0


cdef inline int add_real(Reals a, double value) except -1:
    if a.size == a.room:
        a.reserve(a.size + 1)
    a.at[a.size] = value
    a.size += 1
    return 0


cdef inline int add_three(Ints a, int first, int second, int third) except -1:
    if a.size + 3 > a.room:
        a.reserve(a.size + 3)
    a.at[a.size], a.at[a.size + 1], a.at[a.size + 2] = first, second, third
    a.size += 3
    return 0


cdef inline int pop_int(Ints a) noexcept:
    a.size -= 1
    return a.at[a.size]


cdef inline Ints filled(Py_ssize_t size, int value):
    cdef Ints a = Ints.__new__(Ints)
    a.extend_to(size, value)
    return a
