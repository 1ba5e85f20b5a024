#include "descent/pairs.h"

/* Independent sums hide the latency of an addition. */
enum { LANES = 8 };

/* Runs the statements for each j, with `lane` naming its sums. */
#define FOR_LANES(...)                                                                             \
    int64_t first = begin;                                                                         \
    for (; first + LANES <= end; first += LANES) {                                                 \
        PSC_PRAGMA(omp simd)                                                                       \
        for (int lane = 0; lane < LANES; lane++) {                                                 \
            const int64_t j = first + lane;                                                        \
            __VA_ARGS__                                                                            \
        }                                                                                          \
    }                                                                                              \
    for (int64_t j = first, lane = 0; j < end; j++) {                                              \
        __VA_ARGS__                                                                                \
    }

#define REAL double
#define NAME(name) name##_double
#define SMALLEST 0
#include "descent/pairs_template.h"
const psc_pair_kernels psc_double_pairs = {KERNELS, sizeof(double), DBL_EPSILON};
#undef REAL
#undef NAME
#undef SMALLEST

#define REAL float
#define NAME(name) name##_float
#define SMALLEST 1e-17f /* of vectors scaled to about 1; products of less would be denormal */
#include "descent/pairs_template.h"
const psc_pair_kernels psc_float_pairs = {KERNELS, sizeof(float), FLT_EPSILON};
