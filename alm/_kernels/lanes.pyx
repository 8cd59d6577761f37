"""Evaluate one stage function on all stages of a horizon, several stages to an instruction."""

cimport numpy as cnp

from alm._kernels.arrays cimport length, writing
from alm._kernels.rows cimport CHUNK, aligned

import numpy as np

cnp.import_array()


cdef extern from "lanes.h" nogil:
    enum:
        LANES
        LANE_CONST
    const char* LANE_NAMES
    void run_lanes(
        const int*, Py_ssize_t, const double*, double*, double**, const Py_ssize_t*, Py_ssize_t, int
    )

cdef enum:
    MAX_ARRAYS = 16

OPERATIONS = tuple(LANE_NAMES.decode().split())


cdef class Program:
    cdef int[:, ::1] code
    cdef double[::1] constants, work
    cdef tuple arrays
    cdef Py_ssize_t stages
    cdef Py_ssize_t[MAX_ARRAYS] strides

    def __cinit__(self, code, constants, arrays, Py_ssize_t stages):
        cdef Py_ssize_t i, slots = 1, known = len(OPERATIONS)
        cdef int operation, a, b
        self.code = np.array(code, dtype=np.intc, order="C").reshape(-1, 4)
        self.constants = np.array(constants, dtype=np.float64)
        self.arrays, self.stages = tuple(arrays), stages
        if stages < 1 or len(self.arrays) > MAX_ARRAYS:
            raise ValueError(f"expected at least one stage and at most {MAX_ARRAYS} arrays")
        for i in range(len(self.arrays)):
            self.strides[i] = length(self.arrays[i]) // stages
            writing(self.arrays[i], self.strides[i] * stages)
        for i in range(self.code.shape[0]):
            operation, a, b = self.code[i, 0], self.code[i, 2], self.code[i, 3]
            slots = max(slots, <Py_ssize_t>self.code[i, 1] + 1)
            if min(operation, self.code[i, 1], a, b) < 0 or operation >= known:
                raise ValueError(f"instruction {i} is not valid")
            if operation > LANE_CONST:
                slots = max(slots, <Py_ssize_t>a + 1, <Py_ssize_t>b + 1)
            elif operation == LANE_CONST:
                if a >= self.constants.shape[0]:
                    raise ValueError(f"instruction {i} refers to a missing constant")
            elif a >= len(self.arrays) or b >= self.strides[a]:
                raise ValueError(f"instruction {i} refers to a missing entry")
        self.work = np.zeros(slots * LANES + CHUNK)

    def __call__(self):
        cdef double* data[MAX_ARRAYS]
        cdef Py_ssize_t i, first = 0
        for i in range(len(self.arrays)):
            data[i] = writing(self.arrays[i], self.strides[i] * self.stages)
        while first < self.stages:
            run_lanes(
                &self.code[0, 0], self.code.shape[0], &self.constants[0], aligned(self.work), data,
                self.strides, first, <int>min(LANES, self.stages - first),
            )
            first += LANES
