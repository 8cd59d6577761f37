"""Put a program of instructions on registers on a tape."""

from alm._kernels.growing cimport Ints, Reals, filled, pop_int
from alm._kernels.operations cimport MUL, NEG, NOT, SUB, SUM
from alm._kernels.tape cimport ONE, Tape

import enum

cdef enum:  # in the order of `Move`
    CONSTANT = -3, INPUT, OUTPUT

Move = enum.IntEnum("Move", "CONSTANT INPUT OUTPUT", start=CONSTANT, module=__name__)


def transcribe(Tape tape not None, program, list meanings not None, int registers):
    cdef Ints nodes = filled(registers, ONE)
    cdef Reals factors = Reals()
    cdef Py_ssize_t count
    cdef int op, place
    factors.extend_to(registers, 0)
    read, written = program.instruction_input, program.instruction_output
    tape.stack.size = tape.factors.size = 0
    for k, (op, leading) in enumerate(meanings):
        if op == CONSTANT:
            tape.push(ONE, program.instruction_constant(k))
        elif op == INPUT:
            argument, index = read(k)
            tape.push(tape.parameter(index) if argument else tape.variable(index), 1)
        else:
            if leading is not None:
                tape.push(ONE, leading)
            for place in read(k):
                tape.push(nodes.at[checked(place, registers)], factors.at[place])
            count = 1 if op == OUTPUT or NOT <= op <= NEG else 2
            if tape.stack.size != count or not (op in (OUTPUT, SUM) or MUL <= op <= SUB):
                raise ValueError(f"instruction {k} cannot have {tape.stack.size} operands")
            if op == OUTPUT:
                result, index = written(k)
                tape.pop_into(index if result else -1, 1)
                continue
            tape.reduce(op, count)
        (place,) = written(k)
        nodes.at[checked(place, registers)] = pop_int(tape.stack)
        factors.at[place], tape.factors.size = tape.factors.at[0], 0


cdef inline int checked(int place, int registers) except -1:
    if not 0 <= place < registers:
        raise ValueError(f"there is no register {place}")
    return place
