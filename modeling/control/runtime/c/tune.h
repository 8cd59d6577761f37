#ifdef TUNE
#include <stdio.h>
double tune[64]; int tuned[64], logging, solves;
#define P(i, v) (tuned[i] ? tune[i] : (v))
#define LOG(...) if (logging) printf(__VA_ARGS__), fflush(stdout)
#define TALLY solves++
#else
#define P(i, v) (v)
#define LOG(...)
#define TALLY
#endif
