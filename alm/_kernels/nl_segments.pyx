"""Put the long segments of an .nl file on a tape or into arrays. Expressions take no recursion."""

cimport cython
from libc.math cimport INFINITY, isfinite

from alm._kernels.growing cimport Ints, Reals, add_int, add_real, add_three, filled
from alm._kernels.nl_items cimport Source
from alm._kernels.operations cimport SUM
from alm._kernels.tape cimport ONE, Tape

from alm._kernels.nl_items import FormatError


cdef enum:
    LIST = -1  # in place of a number of operands: that number follows the operation
    PAIRS = -2  # or half of it does

cdef str ONE_INTEGER = "an integer", TWO_INTEGERS = "an integer and an integer"
cdef str PAIR = "an integer and a number"


@cython.final
cdef class Segments:
    cdef Source source
    cdef Tape tape
    cdef dict operations, strings
    cdef object call
    cdef int n, m, objectives
    cdef Ints defined, pending, seen_rows, seen_objectives
    cdef double value  # of the last pair
    cdef readonly dict vectors, bounds, complements
    cdef readonly bint maximize
    cdef readonly long long rows_read, objectives_read, jacobian_entries, gradient_entries

    def __cinit__(
        self, Source source not None, Tape tape not None, sizes, dict operations not None, call
    ):
        self.source, self.tape, self.operations, self.call = source, tape, operations, call
        self.n, self.m, self.objectives, defined = sizes
        self.defined, self.pending, self.strings = filled(defined, -1), Ints(), {}
        self.seen_rows, self.seen_objectives = filled(self.m, 0), filled(self.objectives, 0)
        self.vectors, self.bounds, self.complements = {}, {}, {}

    def read(self):
        cdef Source source = self.source
        cdef int key, index
        cdef long long count
        while True:
            key = source.letter(False)
            if key == c'C':
                source.expect(ONE_INTEGER)
                index = self.index(key, source.integer())
                source.end()
                self.expression()
                self.tape.pop_into(index, 1)
                self.rows_read += 1
            elif key == c'O':
                self.objective()
            elif key == c'J' or key == c'G':
                self.linear_terms(key)
            elif key == c'V':
                self.defined_variable()
            elif key == c'r' or key == c'b':
                self.box(key)
            elif key == c'x' or key == c'd':
                self.start(key)
            elif key == c'k' or key == c'K':  # the lengths of the Jacobian's columns
                source.expect(ONE_INTEGER)
                for count in range(self.last_integer()):
                    source.record(ONE_INTEGER)
                    self.last_integer()
            else:
                return chr(key) if key >= 0 else None

    def pairs(self, long long count, int size, bint whole):
        cdef dict found = {}
        for _ in range(self.entries(count)):
            index = self.pair(size, whole)
            found[index] = self.value
        return found

    cdef long long last_integer(self) except? -1:
        cdef long long value = self.source.integer()
        self.source.end()
        return value

    cdef int entries(self, long long count) except -1:
        if not 0 <= count <= self.source.size:
            raise FormatError(f"a segment cannot have {count} entries")
        return count

    cdef int pair(self, int size, bint whole) except -1:
        """Returns the index, and leaves the number in `value`."""
        cdef Source source = self.source
        source.record(TWO_INTEGERS if whole else PAIR)
        cdef long long index = source.integer()
        self.value = source.integer() if whole else source.number()
        source.end()
        if not 0 <= index < size:
            raise FormatError(f"index {index} is out of range")
        if not isfinite(self.value):
            raise FormatError(f"the value {self.value} is not finite")
        return index

    cdef int index(self, int key, long long index) except -1:
        cdef bint is_row = key == c'C' or key == c'J'
        cdef Ints seen = self.seen_rows if is_row else self.seen_objectives
        cdef int bit = 1 if key == c'C' or key == c'O' else 2
        if not 0 <= index < seen.size:
            item = "constraint" if is_row else "objective"
            raise FormatError(f"{item} index {index} is out of range")
        if seen.at[index] & bit:
            raise FormatError(f"segment {chr(key)}{index} occurs twice")
        seen.at[index] |= bit
        return index

    cdef int objective(self) except -1:
        self.source.expect(TWO_INTEGERS)
        cdef bint is_first = self.index(c'O', self.source.integer()) == 0
        cdef bint maximize = self.last_integer() != 0
        self.expression()
        if is_first:
            self.maximize = maximize
            self.tape.pop_into(-1, 1)
        else:
            self.tape.pop()
        self.objectives_read += 1
        return 0

    cdef int linear_terms(self, int key) except -1:
        self.source.expect(TWO_INTEGERS)
        cdef int column, index = self.index(key, self.source.integer())
        cdef int count = self.entries(self.last_integer())
        for _ in range(count):
            column = self.pair(self.n, False)
            if key == c'J':
                self.tape.add_term(index, self.tape.variable(column), self.value)
            elif index == 0:
                self.tape.add_term(-1, self.tape.variable(column), self.value)
        if key == c'J':
            self.jacobian_entries += count
        else:
            self.gradient_entries += count
        return 0

    cdef int defined_variable(self) except -1:
        self.source.expect("an integer and an integer and an integer")
        cdef long long index = self.source.integer(), place = index - self.n
        cdef int node, count = self.entries(self.source.integer())
        self.last_integer()
        if not 0 <= place < self.defined.size or self.defined.at[place] >= 0:
            raise FormatError(f"defined variable index {index} is out of range or occurs twice")
        for _ in range(count):
            node = self.variable(self.pair(self.n + self.defined.size, False))
            self.tape.push(node, self.value)
        self.expression()
        self.tape.reduce(SUM, count + 1)
        self.defined.at[place] = self.tape.pop()
        return 0

    cdef int variable(self, long long index) except -1:
        if 0 <= index < self.n:
            return self.tape.variable(index)
        if not 0 <= index - self.n < self.defined.size or self.defined.at[index - self.n] < 0:
            raise FormatError(f"variable index {index} is out of range")
        return self.defined.at[index - self.n]

    cdef int start(self, int key) except -1:
        cdef int index, size = self.n if key == c'x' else self.m
        cdef Reals values = self.vectors.setdefault(chr(key), Reals())
        values.extend_to(size, 0)
        self.source.expect(ONE_INTEGER)
        for _ in range(self.entries(self.last_integer())):
            index = self.pair(size, False)
            values.at[index] = self.value
        return 0

    cdef int box(self, int key) except -1:
        cdef Source source = self.source
        cdef Reals lowers = Reals(), uppers = Reals()
        cdef double lower, upper
        cdef int i, kind
        source.expect("nothing more")
        source.end()
        if chr(key) in self.bounds:
            raise FormatError(f"segment {chr(key)} occurs twice")
        for i in range(self.m if key == c'r' else self.n):
            kind, lower, upper = source.letter(True), -INFINITY, INFINITY
            if kind == c'5' and key == c'r':
                self.complement(i)
            elif not c'0' <= kind <= c'4':
                raise FormatError(f"expected a bound of type 0 to 4, found {chr(kind)!r}")
            else:
                source.expect(
                    "a number and a number" if kind == c'0'
                    else "nothing more" if kind == c'3' else "a number"
                )
                if kind == c'0' or kind == c'2' or kind == c'4':
                    lower = source.number()
                if kind == c'0' or kind == c'1':
                    upper = source.number()
                source.end()
                upper = lower if kind == c'4' else upper
                if not lower <= upper:
                    raise FormatError(f"the bounds {lower} and {upper} admit no value")
            add_real(lowers, lower)
            add_real(uppers, upper)
        self.bounds[chr(key)] = lowers.array(), uppers.array()
        return 0

    cdef int complement(self, int row) except -1:
        self.source.expect(TWO_INTEGERS)
        self.source.integer()
        cdef long long variable = self.last_integer()
        if not 1 <= variable <= self.n:
            raise FormatError(f"variable index {variable} is out of range")
        self.complements[row] = variable - 1
        return 0

    cdef int expression(self) except -1:
        """Leave it on the tape's stack. `pending` holds triples: an operation's code, or −1 less
        a function's index; the number of its operands; and how many of them are missing."""
        cdef Ints pending = self.pending
        cdef int* top
        while True:
            self.item()
            while pending.size:
                top = pending.at + pending.size - 3
                if top[2]:
                    top[2] -= 1
                    break
                pending.size -= 3
                self.apply(top[0], top[1])
            else:
                return 0

    cdef int item(self) except -1:
        cdef Source source = self.source
        cdef int kind = source.letter(True)
        cdef long long code, count
        cdef double value
        source.expect("an expression")
        source.fields -= 1
        if kind == c'v':
            return self.tape.push(self.variable(self.last_integer()), 1)
        if kind == c'n' or kind == c's' or kind == c'l':
            if kind == c'n' or not source.is_binary:
                value = source.number()
            else:
                value = source.whole(2 if kind == c's' else 4)
            source.end()
            if value != value:
                raise FormatError("a constant is NaN")
            return self.tape.push(ONE, value)
        if kind == c'h':
            if not self.pending.size or self.pending.at[self.pending.size - 3] >= 0:
                raise FormatError("a string is not the argument of a function")
            self.strings[self.tape.stack.size] = source.counted()
            source.end()
            return self.tape.push(ONE, 1)
        if kind == c'f':
            code, count = source.integer(), self.last_integer()
            if not (0 <= code <= source.size and 0 <= count <= source.size):
                raise FormatError(f"function {code} cannot have {count} arguments")
            return add_three(self.pending, -1 - code, count, count)
        if kind != c'o':
            source.refuse()
        code = source.whole(source.operation_bytes)
        source.end()
        cdef tuple operation = self.operations.get(code)
        if operation is None:
            raise FormatError(f"unknown or unsupported operation o{code}")
        count = operation[0]
        if count == LIST or count == PAIRS:
            source.record(ONE_INTEGER)
            count *= -self.last_integer()
            if not 0 < count <= source.size:
                raise FormatError(f"an operation cannot have {count} operands")
        return add_three(self.pending, code, count, count)

    cdef int apply(self, int code, int count) except -1:
        cdef Tape tape = self.tape
        cdef list nodes
        if code < 0:
            nodes = tape.pop_all(count)
            nodes = [self.strings.pop(tape.stack.size + k, nodes[k]) for k in range(count)]
            return tape.push(tape.checked(self.call(-1 - code, nodes)), 1)
        build = (<tuple>self.operations[code])[1]
        if isinstance(build, int):
            return tape.reduce(build, count)
        return tape.push(tape.checked(build(tape, *tape.pop_all(count))), 1)
