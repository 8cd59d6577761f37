/* The solver for sizes that are known only at run time, on any processor. */
#include "c/sqp.h"
#include "variants.h"

control_entry control_fastest(void) {
#ifdef CONTROL_HAS_AVX2
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return control_run_avx2;
#endif
    return control_run;
}

#define DESCRIBE(label, height, length)                                                            \
    if (!index--) return *rows = (height), *width = (length), #label;

const char *control_array(const control_sizes *sizes, int index, int *rows, int *width) {
    const struct { control_sizes sizes; } holder = {*sizes}, *s = &holder;
    CONTROL_ARRAYS(DESCRIBE)
    return "";
}
