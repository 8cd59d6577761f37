"""Evaluate one stage function on all stages of a horizon, several stages to an instruction."""

cimport numpy as cnp

from alm._kernels.arrays cimport length, writing
from alm._kernels.rows cimport CHUNK, aligned

import numpy as np

cnp.import_array()


cdef extern from "lanes.h" nogil:
    enum:
        LANES
        LANE_OUTPUT
        LANE_CONST
        LANE_FUSED
        MINUS_PRODUCT
        MINUS_ADDEND
    ctypedef struct instruction:
        int operation, slot, a, b, c, minus
    const char* LANE_NAMES
    const char* LANE_FORMULAS
    void run_lanes(
        const instruction*, Py_ssize_t, const double*, double*, double**, const Py_ssize_t*,
        Py_ssize_t, int,
    )

cdef enum:
    MAX_ARRAYS = 16
    MAX_SLOTS = 1 << 30

cdef enum:  # the operations that become LANE_FUSED, counted from there
    ADD, SUB, MUL, SQ, TWICE, NEG, ASSIGN

OPERATIONS = (*LANE_NAMES.decode().split(), "ADD", "SUB", "MUL", "SQ", "TWICE", "NEG", "ASSIGN")
FORMULAS = dict(entry.split(" ", 1) for entry in LANE_FORMULAS.decode().split(";")[1:])


cdef void to_fused_form(instruction* i, int zero, int one) noexcept:
    """Subtracting zero and multiplying by one change no value, nor the sign of a zero."""
    cdef int kind = i.operation - LANE_FUSED
    i.operation, i.c, i.minus = LANE_FUSED, zero, MINUS_ADDEND
    if kind == ADD or kind == SUB or kind == TWICE:
        i.c, i.minus = i.a if kind == TWICE else i.b, MINUS_ADDEND * (kind == SUB)
    i.b = i.b if kind == MUL else i.a if kind == SQ else one
    i.minus |= MINUS_PRODUCT * (kind == NEG)


cdef bint absorb(instruction* total, const instruction* product) noexcept:
    """Let a sum form the product that is one of its two terms."""
    if (total.a == product.slot) == (total.c == product.slot):
        return False
    if total.c == product.slot:
        total.c = total.a
        total.minus = total.minus // MINUS_ADDEND | total.minus % 2 * MINUS_ADDEND
    total.a, total.b = product.a, product.b
    total.minus ^= product.minus & MINUS_PRODUCT
    return True


cdef Py_ssize_t fuse(instruction* code, Py_ssize_t length, int zero, int one) except -1:
    """Merge each product into the next instruction if that is a sum and its only reader.

    It works backwards, to know which slots are still needed. Returns where the code now starts.
    """
    cdef unsigned char[::1] needed = np.zeros(one + 1, dtype=np.uint8)
    cdef Py_ssize_t k = length - 1, start = length
    cdef instruction now
    cdef instruction* before
    while k >= 0:
        now, k = code[k], k - 1
        if k >= 0 and now.operation == LANE_FUSED and now.b == one:
            before = code + k
            if before.operation == LANE_FUSED and before.c == zero and (
                before.slot == now.slot or not needed[before.slot]
            ):
                k -= absorb(&now, before)
        needed[now.slot] = now.operation == LANE_OUTPUT
        if now.operation > LANE_CONST:
            needed[now.a] = needed[now.b] = needed[now.c] = True
        start -= 1
        code[start] = now
    return start


cdef class Program:
    cdef int[:, ::1] code
    cdef double[::1] constants, work
    cdef tuple arrays
    cdef Py_ssize_t stages, start
    cdef Py_ssize_t[MAX_ARRAYS] strides

    def __cinit__(self, code, constants, arrays, Py_ssize_t stages):
        cdef Py_ssize_t i, slots = 1, known = len(OPERATIONS)
        cdef int operation, a, b
        given = np.array(code, dtype=np.intc).reshape(-1, 4)
        self.code = np.ascontiguousarray(np.pad(given, ((0, 0), (0, 2))))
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
        if slots > MAX_SLOTS:
            raise ValueError(f"expected at most {MAX_SLOTS} slots")
        self.work = np.zeros((slots + 2) * LANES + CHUNK)
        for i in range(LANES):
            aligned(self.work)[(slots + 1) * LANES + i] = 1
        cdef instruction* first = <instruction*>&self.code[0, 0]
        for i in range(self.code.shape[0]):
            first[i].c = slots
            if first[i].operation >= LANE_FUSED:
                to_fused_form(first + i, slots, slots + 1)
        self.start = fuse(first, self.code.shape[0], slots, slots + 1)

    def __call__(self):
        cdef double* data[MAX_ARRAYS]
        cdef Py_ssize_t i, first = 0
        for i in range(len(self.arrays)):
            data[i] = writing(self.arrays[i], self.strides[i] * self.stages)
        while first < self.stages:
            run_lanes(
                <instruction*>&self.code[0, 0] + self.start, self.code.shape[0] - self.start,
                &self.constants[0], aligned(self.work), data, self.strides, first,
                <int>min(LANES, self.stages - first),
            )
            first += LANES
