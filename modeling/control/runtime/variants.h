/* The builds of the solver that come with the package. */
#include "c/problem.h"

#if defined(__x86_64__) && defined(__GNUC__) && !defined(__clang__)
#define CONTROL_HAS_AVX2
#endif

typedef int (*control_entry)(const control_problem *problem, double *memory, int command);

int control_run_avx2(const control_problem *problem, double *memory, int command);
control_entry control_fastest(void);

/* The name and the shape of one array in the solver's memory, or "" after the last. */
const char *control_array(const control_sizes *sizes, int index, int *rows, int *width);
