/* An interpreter of straight-line code. Every instruction acts on LANES stages at once. */
#include "simd.h"

enum { LANES = 32 };

/* Sine and cosine by their Taylor series after taking off multiples of pi, to 4e-16. */
#define LARGEST_ANGLE 1e5 /* up to here the multiples of PI_HEAD are exact */
#define PI_HEAD 3.1415926534682512
#define PI_TAIL 1.2154201013012384e-10
#define ROUNDED(x) ((x) + 6755399441055744.0 - 6755399441055744.0) /* 1.5 * 2^52 */

CLONED void wave(double *out, const double *angles, int odd, int busy) {
    static const double inverse_factorials[2][11] = {
        { 1 / 2.0, 1 / 24.0, 1 / 720.0, 1 / 40320.0, 1 / 3628800.0, 1 / 479001600.0,
          1 / 87178291200.0, 1 / 20922789888000.0, 1 / 6402373705728000.0, 1 / 2.43290200817664e+18,
          1 / 1.1240007277776077e+21 },
        { 1 / 6.0, 1 / 120.0, 1 / 5040.0, 1 / 362880.0, 1 / 39916800.0, 1 / 6227020800.0,
          1 / 1307674368000.0, 1 / 355687428096000.0, 1 / 1.21645100408832e+17,
          1 / 5.109094217170944e+19, 1 / 2.5852016738884978e+22 },
    };
    int moderate = 1;
    for (int l = 0; l < busy; l++) moderate &= fabs(angles[l]) <= LARGEST_ANGLE;
    if (!moderate) {
        for (int l = 0; l < busy; l++) out[l] = odd ? sin(angles[l]) : cos(angles[l]);
        return;
    }
    for (int l = 0; l < busy; l += WIDE) {
        wide x = AT(angles + l), turns = ROUNDED(x * (1 / (PI_HEAD + PI_TAIL)));
        wide parity = turns - 2 * ROUNDED(0.5 * turns);
        wide r = x - turns * PI_HEAD - turns * PI_TAIL, square = r * r, series = 0 * r;
        for (int k = 10; k >= 0; k--) series = square * (inverse_factorials[odd][k] - series);
        AT(out + l) = (1 - 2 * parity * parity) * (odd ? r - r * series : 1 - series);
    }
    EACH(l, LANES) out[l] = out[l] > 1 ? 1 : out[l] < -1 ? -1 : out[l];
}

/* Cheap operations fill all lanes, which vectorises. Library calls skip the idle ones. */
#define OPERATIONS(CHEAP, CALL)                                                                    \
    CHEAP(DIV, x / y) CHEAP(INV, 1 / x) CHEAP(SQRT, sqrt(x))                                       \
    CHEAP(FABS, fabs(x)) CHEAP(LT, x < y) CHEAP(LE, x <= y) CHEAP(EQ, x == y) CHEAP(NE, x != y)    \
    CHEAP(NOT, !x) CHEAP(AND, x && y) CHEAP(OR, x || y) CHEAP(IF_ELSE_ZERO, x ? y : 0)             \
    CHEAP(SIGN, x < 0 ? -1 : x > 0 ? 1 : x) CHEAP(COPYSIGN, copysign(x, y))                        \
    CHEAP(FMIN, x < y || y != y ? x : y) CHEAP(FMAX, x > y || y != y ? x : y)                      \
    CALL(TAN, tan(x)) CALL(ASIN, asin(x)) CALL(ACOS, acos(x))                                      \
    CALL(ATAN, atan(x)) CALL(ATAN2, atan2(x, y)) CALL(SINH, sinh(x)) CALL(COSH, cosh(x))           \
    CALL(TANH, tanh(x)) CALL(ASINH, asinh(x)) CALL(ACOSH, acosh(x)) CALL(ATANH, atanh(x))          \
    CALL(EXP, exp(x)) CALL(EXPM1, expm1(x)) CALL(LOG, log(x)) CALL(LOG1P, log1p(x))                \
    CALL(POW, pow(x, y)) CALL(CONSTPOW, pow(x, y)) CALL(HYPOT, hypot(x, y)) CALL(ERF, erf(x))      \
    CALL(FLOOR, floor(x)) CALL(CEIL, ceil(x)) CALL(FMOD, fmod(x, y))                               \
    CALL(REMAINDER, remainder(x, y))

#define AS_CODE(name, formula) LANE_##name,
#define AS_NAME(name, formula) " " #name
#define AS_TEXT(name, formula) ";" #name " " #formula
enum {
    LANE_INPUT, LANE_OUTPUT, LANE_CONST, LANE_SIN, LANE_COS, OPERATIONS(AS_CODE, AS_CODE)
    LANE_FUSED /* +-(a b) +- c stands for all sums and products, so its branch is predicted */
};
static const char *LANE_NAMES = "INPUT OUTPUT CONST SIN COS" OPERATIONS(AS_NAME, AS_NAME);
static const char *LANE_FORMULAS = OPERATIONS(AS_TEXT, AS_TEXT);

#define APPLY(formula) { double x = a[l], y = b[l]; (void)y; slot[l] = (formula); } break;
#define ON_ALL_LANES(name, formula) case LANE_##name: EACH(l, LANES) APPLY(formula)
#define ON_BUSY_LANES(name, formula) case LANE_##name: for (int l = 0; l < busy; l++) APPLY(formula)

typedef struct { int operation, slot, a, b, c, minus; } instruction;
enum { MINUS_PRODUCT = 1, MINUS_ADDEND = 2 };

/* Run the code on the stages first, ..., first + busy - 1. */
CLONED void run_lanes(const instruction *code, ptrdiff_t length, const double *constants,
                      double *work, double **arrays, const ptrdiff_t *strides, ptrdiff_t first,
                      int busy) {
    static const double signs[4][2] = {{1, 1}, {-1, 1}, {1, -1}, {-1, -1}};
    for (const instruction *end = code + length; code < end; code++) {
        double *slot = work + (ptrdiff_t)code->slot * LANES;
        if (code->operation == LANE_FUSED) {
            const double *a = work + (ptrdiff_t)code->a * LANES;
            const double *b = work + (ptrdiff_t)code->b * LANES;
            const double *c = work + (ptrdiff_t)code->c * LANES;
            double product = signs[code->minus][0], addend = signs[code->minus][1];
            EACH(l, LANES) slot[l] = product * (a[l] * b[l]) + addend * c[l];
        } else if (code->operation == LANE_CONST) {
            double constant = constants[code->a];
            EACH(l, LANES) slot[l] = constant;
        } else if (code->operation < LANE_CONST) {
            ptrdiff_t stride = strides[code->a];
            double *entry = arrays[code->a] + first * stride + code->b;
            if (code->operation == LANE_OUTPUT) {
                for (int l = 0; l < busy; l++) entry[l * stride] = slot[l];
            } else {
                for (int l = 0; l < busy; l++) slot[l] = entry[l * stride];
                for (int l = busy; l < LANES; l++) slot[l] = entry[0];
            }
        } else {
            const double *a = work + (ptrdiff_t)code->a * LANES;
            const double *b = work + (ptrdiff_t)code->b * LANES;
            switch (code->operation) {
                case LANE_SIN: wave(slot, a, 1, busy); break;
                case LANE_COS: wave(slot, a, 0, busy); break;
                OPERATIONS(ON_ALL_LANES, ON_BUSY_LANES)
            }
        }
    }
}
