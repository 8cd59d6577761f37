# The scalar operations of a tape, with their first and second derivatives.

from libc cimport math as c


cdef enum:  # in the order of `Op` in tape.pyx
    UNIT, VARIABLE, PARAMETER, SUM, CALL
    MUL, DIV, POW, ATAN2  # two operands, curved
    FMOD, FMIN, FMAX, IF_ELSE_ZERO  # two operands, piecewise linear
    LT, LE, EQ, NE, AND, OR  # two operands, no slope
    NOT, SIGN, FLOOR, CEIL  # one operand, no slope
    FABS
    SQ, SQRT, EXP, LOG, SIN, COS, TAN, ASIN, ACOS, ATAN, SINH, COSH, TANH, ASINH, ACOSH, ATANH
    NEG, SUB  # these become sums


cdef inline bint has_slope(int op) noexcept:
    return not LT <= op <= CEIL


cdef inline bint is_curved(int op) noexcept:
    return CALL <= op <= ATAN2 or op >= SQ


cdef inline bint couples(int op, int first, int second) noexcept:
    """Whether a curved operation has a second derivative by these two of its operands."""
    return first != second if op == MUL else first + second > 0 if op == DIV else True


cdef inline double sign(double a) noexcept:
    return 1.0 if a > 0 else -1.0 if a < 0 else a


cdef inline double power(double a, double b) noexcept:
    """Whole and half exponents are frequent, and far quicker without `pow`."""
    cdef int halves
    cdef double result
    if not c.fabs(b) <= 16 or <int>(2 * b) != 2 * b:
        return c.pow(a, b)
    halves = <int>(2 * c.fabs(b))
    result = c.sqrt(a) if halves & 1 else 1.0
    halves >>= 1
    while halves:
        if halves & 1:
            result *= a
        a *= a
        halves >>= 1
    return result if b >= 0 else 1 / result


cdef inline double lowered(double factor, double a, double b, double f, int order) noexcept:
    """factor · a^(b − order), given f = a^b."""
    if factor == 0:
        return 0.0
    if 1e-100 < c.fabs(f) < 1e100 and 1e-100 < c.fabs(a) < 1e100:
        return factor * f / (a if order == 1 else a * a)
    return factor * power(a, b - order)


cdef inline double value_of(int op, double a, double b) noexcept:
    if op == MUL: return a * b
    elif op == SQ: return a * a
    elif op == DIV: return a / b
    elif op == POW: return power(a, b)
    elif op == SQRT: return c.sqrt(a)
    elif op == EXP: return c.exp(a)
    elif op == LOG: return c.log(a)
    elif op == SIN: return c.sin(a)
    elif op == COS: return c.cos(a)
    elif op == TAN: return c.tan(a)
    elif op == ASIN: return c.asin(a)
    elif op == ACOS: return c.acos(a)
    elif op == ATAN: return c.atan(a)
    elif op == SINH: return c.sinh(a)
    elif op == COSH: return c.cosh(a)
    elif op == TANH: return c.tanh(a)
    elif op == ASINH: return c.asinh(a)
    elif op == ACOSH: return c.acosh(a)
    elif op == ATANH: return c.atanh(a)
    elif op == ATAN2: return c.atan2(a, b)
    elif op == FMOD: return c.fmod(a, b)
    elif op == FMIN: return c.fmin(a, b)
    elif op == FMAX: return c.fmax(a, b)
    elif op == FABS: return c.fabs(a)
    elif op == IF_ELSE_ZERO: return b if a != 0 else 0.0
    elif op == LT: return a < b
    elif op == LE: return a <= b
    elif op == EQ: return a == b
    elif op == NE: return a != b
    elif op == AND: return a != 0 and b != 0
    elif op == OR: return a != 0 or b != 0
    elif op == NOT: return a == 0
    elif op == SIGN: return sign(a)
    elif op == FLOOR: return c.floor(a)
    else: return c.ceil(a)


cdef inline double first_slope(int op, double a, double b, double f) noexcept:
    """The derivative by a, where f is the value."""
    if op == MUL: return b
    elif op == SQ: return 2 * a
    elif op == DIV: return 1 / b
    elif op == POW: return lowered(b, a, b, f, 1)
    elif op == SQRT: return 0.5 / f
    elif op == EXP: return f
    elif op == LOG: return 1 / a
    elif op == SIN: return c.cos(a)
    elif op == COS: return -c.sin(a)
    elif op == TAN: return 1 + f * f
    elif op == ASIN: return 1 / c.sqrt(1 - a * a)
    elif op == ACOS: return -1 / c.sqrt(1 - a * a)
    elif op == ATAN: return 1 / (1 + a * a)
    elif op == SINH: return c.cosh(a)
    elif op == COSH: return c.sinh(a)
    elif op == TANH: return 1 - f * f
    elif op == ASINH: return 1 / c.sqrt(1 + a * a)
    elif op == ACOSH: return 1 / c.sqrt(a - 1) / c.sqrt(a + 1)
    elif op == ATANH: return 1 / (1 - a * a)
    elif op == ATAN2: return b / (a * a + b * b)
    elif op == FMOD: return 1.0
    elif op == FMIN: return 0.5 if a == b else <double>(a < b)
    elif op == FMAX: return 0.5 if a == b else <double>(a > b)
    elif op == FABS: return sign(a)
    else: return 0.0


cdef inline double second_slope(int op, double a, double b, double f) noexcept:
    """The derivative by b."""
    if op == MUL: return a
    elif op == DIV: return -f / b
    elif op == POW: return f * c.log(a)
    elif op == ATAN2: return -a / (a * a + b * b)
    elif op == FMOD: return (f - a) / b
    elif op == IF_ELSE_ZERO: return a != 0
    else: return first_slope(op, b, a, f)


cdef inline double curvature_of(int op, double a, double f, double slope) noexcept:
    """The second derivative of an operation with one operand."""
    if op == SQ: return 2.0
    elif op == SQRT: return -0.5 * slope / a
    elif op == EXP or op == SINH or op == COSH: return f
    elif op == LOG: return -slope * slope
    elif op == SIN or op == COS: return -f
    elif op == TAN: return 2 * f * slope
    elif op == TANH: return -2 * f * slope
    elif op == ASIN or op == ACOS: return a * slope * slope * slope
    elif op == ASINH or op == ACOSH: return -a * slope * slope * slope
    elif op == ATAN: return -2 * a * slope * slope
    else: return 2 * a * slope * slope


cdef inline void curvatures_of(
    int op, double a, double b, double f, bint b_varies, double* out
) noexcept:
    """The second derivatives by (a, a), (a, b) and (b, b)."""
    cdef double t
    if op == MUL:
        out[0], out[1], out[2] = 0, 1, 0
    elif op == DIV:
        t = 1 / b
        out[0], out[1], out[2] = 0, -t * t, 2 * f * t * t
    elif op == POW:
        out[0], out[1], out[2] = lowered(b * (b - 1), a, b, f, 2), 0, 0
        if b_varies:
            t = c.log(a)
            out[1], out[2] = lowered(1 + b * t, a, b, f, 1), f * t * t
    else:
        t = 1 / (a * a + b * b)
        out[0], out[1], out[2] = -2 * a * b * t * t, (a * a - b * b) * t * t, 2 * a * b * t * t
