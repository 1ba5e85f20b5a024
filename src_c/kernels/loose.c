#include "kernels/loose.h"

enum { STEP = 8, AHEAD = 192 }; /* entries for each prefetch, and between it and its use */

static inline double transformed(psc_transform transform, double a) {
    return transform == PSC_SQUARED ? a * a : transform == PSC_ABSOLUTE ? fabs(a) : a;
}

/* Rows rise, so the vector with an entry a row is prefetched like the entries. */
#define ADD_PRODUCTS(Value, by_row, add)                                                           \
    do {                                                                                           \
        const Value *a = entries.values;                                                           \
        const psc_place *at = entries.places;                                                      \
        int64_t k = begin;                                                                         \
        while (k + STEP + AHEAD <= end) {                                                          \
            PSC_PREFETCH(a + k + AHEAD);                                                           \
            PSC_PREFETCH(at + k + AHEAD);                                                          \
            PSC_PREFETCH(by_row + at[k + AHEAD / 2].row);                                          \
            PSC_PREFETCH(by_row + at[k + AHEAD / 2 + STEP / 2].row);                               \
            for (int lane = 0; lane < STEP; lane++, k++)                                           \
                add;                                                                               \
        }                                                                                          \
        for (; k < end; k++)                                                                       \
            add;                                                                                   \
    } while (0)

#define FOR_EITHER_TYPE(by_row, add)                                                               \
    if (entries.value_type == PSC_FLOAT32)                                                         \
        ADD_PRODUCTS(float, by_row, add);                                                          \
    else                                                                                           \
        ADD_PRODUCTS(double, by_row, add)

void psc_loose_forward(psc_loose entries, int64_t begin, int64_t end, const double *x,
                       double *out) {
    FOR_EITHER_TYPE(out, out[at[k].row] += a[k] * x[at[k].column]);
}

void psc_loose_adjoint(psc_loose entries, int64_t begin, int64_t end, psc_transform transform,
                       const double *w, double *sum) {
    if (transform == PSC_PLAIN) {
        FOR_EITHER_TYPE(w, sum[at[k].column] += a[k] * w[at[k].row]);
    } else {
        FOR_EITHER_TYPE(w, sum[at[k].column] += transformed(transform, a[k]) * w[at[k].row]);
    }
}
