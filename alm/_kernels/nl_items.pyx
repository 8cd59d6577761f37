"""The items of an .nl file, read from its text or its binary form.

A record is one line of the text form. The binary forms have the same fields, with nothing between.
"""

cimport cython
from cpython.conversion cimport PyOS_string_to_double
from libc.stdint cimport int16_t, int32_t, int64_t

import sys

cdef enum:
    HEADER_LINES = 10
    EXACT_DIGITS = 15  # a double holds this many, and each power of ten up to there

cdef double[16] TENS = [
    1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15
]
CUT_SHORT = "the file ends too early"


class FormatError(Exception):
    """The file is damaged, or uses something that is not supported."""


cdef inline bint is_blank(unsigned char c) noexcept:
    """With the bytes of a no-break space, and the end-of-file mark of DOS."""
    return c in b" \t\v\f\x1a" or c == 0xC2 or c == 0xA0


cdef inline bint ends_field(unsigned char c) noexcept:
    return c in b"\n\r#\0" or is_blank(c)


cdef inline bint is_digit(char c) noexcept:
    return c'0' <= c <= c'9'


@cython.final
cdef class Source:
    def __cinit__(self, bytes data not None):
        self.data, self.text, self.size = data, data, len(data)
        form = data[:1].lower()
        self.is_binary = form in (b"b", b"h", b"z")
        self.integer_bytes = 8 if form == b"h" else 4
        self.operation_bytes = 4 if form == b"b" else 2

    def where(self):
        if self.is_binary and self.lines > HEADER_LINES:
            return f"byte {self.offset}"
        before = self.data[: self.mark].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return "line %d" % (before.count(b"\n") + 1)

    def header_line(self):
        self.lines += 1
        if self.next_record() < 0:
            raise FormatError(CUT_SHORT)
        while self.offset < self.size and self.text[self.offset] not in b"\n\r":
            self.offset += 1
        line = self.data[self.mark : self.offset].partition(b"#")[0]
        words = line.replace(b"\xc2\xa0", b" ").decode("latin-1").split()
        if self.is_binary:
            if self.offset == self.size:
                raise FormatError(CUT_SHORT)
            self.offset += 2 if self.data[self.offset : self.offset + 2] == b"\r\n" else 1
            if self.lines == 6 and len(words) > 2:  # the writer's arithmetic
                self.swapped = words[2] == ("2" if sys.byteorder == "little" else "1")
        return words

    cdef int next_record(self) noexcept:
        """Pass over blank lines and comments. Returns the next character, or −1 at the end."""
        cdef bint in_comment = False
        cdef unsigned char c
        while self.offset < self.size:
            c = self.text[self.offset]
            if c in b"\n\r#":
                in_comment = c == c'#'
            elif not (in_comment or is_blank(c)):
                self.mark = self.offset
                return c
            self.offset += 1
        return -1

    cdef int letter(self, bint needed) except -2:
        """The character that starts the next record, or −1 at the end of the file."""
        cdef int c = -1
        self.lines = HEADER_LINES + 1
        if not self.is_binary:
            c = self.next_record()
        elif self.offset < self.size:
            c = <unsigned char>self.text[self.offset]
        if c < 0 and needed:
            raise FormatError(CUT_SHORT)
        self.offset += c >= 0
        return c

    cdef int expect(self, str fields) except -1:
        """Say what the rest of the record should hold, in case it does not."""
        self.expected, self.fields = fields, self.offset
        return 0

    cdef int record(self, str fields) except -1:
        """Begin a record that starts with no letter."""
        if not self.is_binary and self.next_record() < 0:
            raise FormatError(CUT_SHORT)
        return self.expect(fields)

    cdef int refuse(self) except -1:
        found = self.data[self.fields : self.fields + (1 if self.is_binary else 200)]
        if not self.is_binary:
            found = (found.partition(b"#")[0].splitlines() or [b""])[0].strip()
        found = found.decode(errors="replace")[:40]
        raise FormatError(f"expected {self.expected}, found {found!r}")

    cdef int copy(self, void* out, int size) except -1:
        cdef int k
        if size > self.size - self.offset:
            raise FormatError(CUT_SHORT)
        for k in range(size):
            (<char*>out)[size - 1 - k if self.swapped else k] = self.text[self.offset + k]
        self.offset += size
        return 0

    cdef long long whole(self, int size) except? -1:
        """An integer that has this many bytes in the binary forms."""
        cdef int16_t small = 0
        cdef int32_t usual = 0
        cdef int64_t value = 0
        if self.is_binary:
            self.copy(<void*>&small if size == 2 else <void*>&usual if size == 4 else &value, size)
            return value + usual + small
        cdef const char* at = self.text + self.offset
        while is_blank(at[0]):
            at += 1
        cdef bint negative = at[0] == c'-'
        at += at[0] in b"+-"
        cdef const char* first = at
        while is_digit(at[0]) and value < 100_000_000_000_000_000:
            value = 10 * value + (at[0] - c'0')
            at += 1
        if at == first or not ends_field(at[0]):
            self.refuse()
        self.offset = at - self.text
        return -value if negative else value

    cpdef long long integer(self) except? -1:
        return self.whole(self.integer_bytes)

    cdef double number(self) except? -1:
        cdef double value = 0
        cdef int digits = 0, point = -1
        if self.is_binary:
            self.copy(&value, sizeof(double))
            return value
        cdef const char* first = self.text + self.offset
        while is_blank(first[0]):
            first += 1
        cdef char* at = <char*>first + (first[0] == c'-')
        while digits < EXACT_DIGITS and (is_digit(at[0]) or (at[0] == c'.' and point < 0)):
            if at[0] == c'.':
                point = digits
            else:
                value = 10 * value + (at[0] - c'0')
                digits += 1
            at += 1
        if digits and ends_field(at[0]):  # one rounding, of the quotient of two exact numbers
            value /= TENS[digits - point if point >= 0 else 0]
            value = -value if first[0] == c'-' else value
        else:
            try:
                value = PyOS_string_to_double(first, &at, NULL)
            except ValueError:
                at = NULL
            if at == NULL or not ends_field(at[0]):
                self.refuse()
        self.offset = at - self.text
        return value

    cdef bytes counted(self):
        """A string argument: its length, in the text form a colon, and its characters."""
        cdef long long length = 0
        if self.is_binary:
            length = self.integer()
        else:
            while is_digit(self.text[self.offset]) and length <= self.size:
                length = 10 * length + (self.text[self.offset] - c'0')
                self.offset += 1
            if self.text[self.offset] != c':':
                self.refuse()
            self.offset += 1
        if not 0 <= length <= self.size - self.offset:
            raise FormatError(CUT_SHORT)
        self.offset += length
        return self.data[self.offset - length : self.offset]

    cpdef int end(self) except -1:
        """Check that the record holds nothing more."""
        if not self.is_binary:
            while is_blank(self.text[self.offset]):
                self.offset += 1
            if self.offset < self.size and self.text[self.offset] not in b"\n\r#":
                self.refuse()
        return 0

    def named(self, int integers):
        self.expect("an integer and " * integers + "a name")
        fields = [self.integer() for _ in range(integers)]
        cdef long long length = 0
        if self.is_binary:
            length = self.whole(4)
            if not 0 <= length <= self.size - self.offset:
                raise FormatError(CUT_SHORT)
        else:
            while is_blank(self.text[self.offset]):
                self.offset += 1
            while not ends_field(self.text[self.offset + length]):
                length += 1
            if not length:
                self.refuse()
        self.offset += length
        fields.append(self.data[self.offset - length : self.offset].decode("latin-1"))
        self.end()
        return fields
