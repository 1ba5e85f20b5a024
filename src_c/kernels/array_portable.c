/* Array kernels in plain C, on pairs that a compiler can keep in one register. */
#include "kernels/array.h"

#define KERNEL static
#define INLINE PSC_INLINE

enum { LANES = 2, CHAINS = 2, TILE_COLUMNS = 4 };

typedef struct vector {
    double low, high;
} vector;

INLINE vector broadcast(double value) {
    return (vector){value, value};
}

INLINE vector load_double(const double *a, int count) {
    return (vector){a[0], count > 1 ? a[1] : 0};
}

INLINE vector load_float(const float *a, int count) {
    return (vector){a[0], count > 1 ? a[1] : 0};
}

INLINE void store(double *out, vector v, int count) {
    out[0] = v.low;
    if (count > 1)
        out[1] = v.high;
}

INLINE vector times(vector a, vector b) {
    return (vector){a.low * b.low, a.high * b.high};
}

INLINE vector multiply_add(vector a, vector b, vector c) {
    return (vector){a.low * b.low + c.low, a.high * b.high + c.high};
}

INLINE vector absolute(vector a) {
    return (vector){fabs(a.low), fabs(a.high)};
}

INLINE vector smaller(vector a, vector b) {
    return (vector){psc_min(a.low, b.low), psc_min(a.high, b.high)};
}

INLINE vector larger(vector a, vector b) {
    return (vector){psc_max(a.low, b.low), psc_max(a.high, b.high)};
}

INLINE vector round_to_float(vector a) {
    a = smaller(broadcast(FLT_MAX), larger(broadcast(-FLT_MAX), a));
    return (vector){(float)a.low, (float)a.high};
}

INLINE bool any_below(vector a, vector b) {
    return a.low < b.low || a.high < b.high;
}

INLINE double total(const vector *chains) {
    return (chains[0].low + chains[1].low) + (chains[0].high + chains[1].high);
}

#include "kernels/array_template.h"

const psc_array_kernels psc_portable_array_kernels = ARRAY_KERNELS;
