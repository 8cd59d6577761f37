/* Loops of fixed length, compiled once for each vector unit. The loader picks the widest. */
#ifndef ALM_SIMD_H
#define ALM_SIMD_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define CLONED static __attribute__((target_clones("avx512f", "fma", "default"), unused))
#define INDEPENDENT _Pragma("GCC ivdep") _Pragma("GCC unroll 4")
#else
#define CLONED static
#define INDEPENDENT
#endif

/* The widest vector, which the compiler splits where the processor's are narrower. */
#if defined(__GNUC__)
typedef double wide __attribute__((vector_size(64), aligned(8), may_alias));
#else
typedef double wide;
#endif
enum { WIDE = sizeof(wide) / sizeof(double) };
enum { CHUNK = 8 }; /* the numbers in a cache line */
#define AT(pointer) (*(wide *)(pointer))

/* Two vectors in such a loop are the same or do not overlap. */
#define EACH(l, count) INDEPENDENT for (int l = 0; l < (count); l++)

#endif
