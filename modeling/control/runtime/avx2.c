/* The same solver, for processors with 256-bit vectors. */
#include "variants.h"

#ifdef CONTROL_HAS_AVX2
#pragma GCC target("avx2,fma")
#include "c/sqp.h"

int control_run_avx2(const control_problem *problem, double *memory, int command) {
    return control_run(problem, memory, command);
}
#endif
