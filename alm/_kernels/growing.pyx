"""Arrays that grow at their end, for kernels that build something of unknown size."""

cimport cython
from cpython.bytearray cimport PyByteArray_FromStringAndSize
from libc.limits cimport INT_MAX
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy

import numpy as np


cdef void* enlarged(void* data, Py_ssize_t* room, Py_ssize_t least, size_t item) except NULL:
    if least > INT_MAX:
        raise MemoryError("the model needs an array of more than 2^31 entries")
    cdef Py_ssize_t size = min(INT_MAX, max(least, 2 * room[0], 32))
    data = realloc(data, size * item)
    if data == NULL:
        raise MemoryError(f"the model needs another {size * item >> 20} MB")
    room[0] = size
    return data


@cython.final
cdef class Ints:
    def __dealloc__(self):
        free(self.at)

    cdef int reserve(self, Py_ssize_t room) except -1:
        if room > self.room:
            self.at = <int*>enlarged(self.at, &self.room, room, sizeof(int))
        return 0

    cdef int extend_to(self, Py_ssize_t size, int value) except -1:
        cdef Py_ssize_t k
        self.reserve(size)
        for k in range(self.size, size):
            self.at[k] = value
        self.size = max(size, self.size)
        return 0

    def array(self):
        data = PyByteArray_FromStringAndSize(<char*>self.at, self.size * sizeof(int))
        return np.frombuffer(data, np.intc)

    def __reduce__(self):
        return Ints, (), (self.array(),)

    def __setstate__(self, state):
        cdef bytes data = np.asarray(state[0], np.intc).tobytes()
        self.extend_to(len(data) // sizeof(int), 0)
        memcpy(self.at, <char*>data, len(data))


@cython.final
cdef class Reals:
    def __dealloc__(self):
        free(self.at)

    cdef int reserve(self, Py_ssize_t room) except -1:
        if room > self.room:
            self.at = <double*>enlarged(self.at, &self.room, room, sizeof(double))
        return 0

    cdef int extend_to(self, Py_ssize_t size, double value) except -1:
        cdef Py_ssize_t k
        self.reserve(size)
        for k in range(self.size, size):
            self.at[k] = value
        self.size = max(size, self.size)
        return 0

    def array(self):
        data = PyByteArray_FromStringAndSize(<char*>self.at, self.size * sizeof(double))
        return np.frombuffer(data, np.float64)

    def __reduce__(self):
        return Reals, (), (self.array(),)

    def __setstate__(self, state):
        cdef bytes data = np.asarray(state[0], np.float64).tobytes()
        self.extend_to(len(data) // sizeof(double), 0)
        memcpy(self.at, <char*>data, len(data))
