cimport cython


@cython.final
cdef class Source:
    cdef bytes data
    cdef const char* text
    cdef readonly Py_ssize_t size  # no count in the file can be larger
    cdef Py_ssize_t offset, mark, fields  # of the next item, of its record and of that's fields
    cdef int lines, integer_bytes, operation_bytes
    cdef bint is_binary, swapped
    cdef str expected

    cdef int next_record(self) noexcept
    cdef int letter(self, bint needed) except -2
    cdef int expect(self, str fields) except -1
    cdef int record(self, str fields) except -1
    cdef int refuse(self) except -1
    cdef int copy(self, void* out, int size) except -1
    cdef long long whole(self, int size) except? -1
    cpdef long long integer(self) except? -1
    cdef double number(self) except? -1
    cdef bytes counted(self)
    cpdef int end(self) except -1
