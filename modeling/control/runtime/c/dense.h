/* Products of small dense matrices. They are stored by rows, each padded to a multiple of four. */
#include <float.h>
#include <math.h>
#include <stddef.h>
#include <string.h>

#define PADDED(n) (((n) + 3) / 4 * 4)

/* The processor's vector of numbers, if the compiler has a name for it. */
#if defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__)) && !defined(CONTROL_SCALAR)
#ifdef __AVX__
#define WIDE 4
#else
#define WIDE 2
#endif
typedef double wide __attribute__((vector_size(8 * WIDE), aligned(8), may_alias));
#define LANE(vector, l) ((vector)[l])
#define INLINE static inline __attribute__((always_inline, unused))
#else
#define WIDE 1
typedef double wide;
#define LANE(vector, l) (vector)
#define INLINE static inline
#endif
#define LOAD(pointer) (*(const wide *)(pointer))
#define STORE(pointer) (*(wide *)(pointer))

INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }
INLINE double clamp(double v, double low, double high) { return larger(low, smaller(high, v)); }
INLINE int is_finite(double v) { return fabs(v) <= DBL_MAX; }
INLINE void clear(double *out, int n) { memset(out, 0, sizeof(double) * (size_t)n); }
INLINE void copy(double *out, const double *v, int n) {
    memmove(out, v, sizeof(double) * (size_t)n);
}

INLINE wide splat(double v) {
    wide all = {0};
    for (int l = 0; l < WIDE; l++) LANE(all, l) = v;
    return all;
}

INLINE double dot(const double *a, const double *b, int width) {
    wide sum = LOAD(a) * LOAD(b);
    for (int c = WIDE; c < width; c += WIDE) sum += LOAD(a + c) * LOAD(b + c);
#if WIDE == 4
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
#elif WIDE == 2
    return sum[0] + sum[1];
#else
    return sum;
#endif
}

/* out = start + factor * row */
INLINE void add_row(double *out, const double *start, double factor, const double *row, int width) {
    for (int c = 0; c < width; c += WIDE) STORE(out + c) = LOAD(start + c) + factor * LOAD(row + c);
}

/* out = start + the sum of factors[i] * row i */
INLINE void add_rows(double *out, const double *start, const double *factors, const double *rows,
                     int count, int stride, int width) {
    for (int c = 0; c < width; c += WIDE) {
        wide even = LOAD(start + c), odd = splat(0);
        for (int i = 1; i < count; i += 2) {
            even += factors[i - 1] * LOAD(rows + (i - 1) * stride + c);
            odd += factors[i] * LOAD(rows + i * stride + c);
        }
        if (count % 2) even += factors[count - 1] * LOAD(rows + (count - 1) * stride + c);
        STORE(out + c) = even + odd;
    }
}

/* Four rows and one or two vectors of a product, which stay in registers. */
#define FOUR_ROWS(DO) DO(0) DO(1) DO(2) DO(3)
#define TILE_BEGIN(r)                                                                              \
    wide left##r = start ? LOAD(start + r * stride) : splat(0);                                    \
    wide right##r = start && both ? LOAD(start + r * stride + WIDE) : splat(0);
#define TILE_ADD(r)                                                                                \
    left##r += a[r] * LOAD(b);                                                                     \
    if (both) right##r += a[r] * LOAD(b + WIDE);
#define TILE_END(r)                                                                                \
    STORE(out + r * stride) = left##r;                                                             \
    if (both) STORE(out + r * stride + WIDE) = right##r;

INLINE void tile(double *out, const double *start, const double *a, const double *b, int depth,
                 int stride, int both) {
    FOUR_ROWS(TILE_BEGIN)
    for (int i = 0; i < depth; i++, a += stride, b += stride) { FOUR_ROWS(TILE_ADD) }
    FOUR_ROWS(TILE_END)
}

/* out = start + a'b, where a and b have `depth` rows. With no start, out = a'b in full.
 * With one, only the tiles that reach the lower triangle are formed. */
INLINE void multiply(double *out, const double *start, const double *a, const double *b, int rows,
                     int depth, int stride) {
    for (int i = 0; i < rows; i += 4) {
        int width = start ? i + 4 : stride, c = 0, at = i * stride;
        for (; c + 2 * WIDE <= width; c += 2 * WIDE)
            tile(out + at + c, start ? start + at + c : NULL, a + i, b + c, depth, stride, 1);
        if (c < width)
            tile(out + at + c, start ? start + at + c : NULL, a + i, b + c, depth, stride, 0);
    }
}
