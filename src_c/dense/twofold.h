/* Double-double arithmetic: a number is the unevaluated sum high + low, good to about 31 digits. */
#ifndef PSC_TWOFOLD_H
#define PSC_TWOFOLD_H

#include <math.h>
#include <stdint.h>

typedef struct {
    double high, low;
} psc_twofold;

/* An array of them, in two halves. Work in plain double leaves the low one untouched. */
typedef struct {
    double *high, *low;
} psc_split_array;

static inline psc_twofold psc_split_get(psc_split_array array, int64_t k) {
    return (psc_twofold){array.high[k], array.low[k]};
}

static inline void psc_split_set(psc_split_array array, int64_t k, psc_twofold value) {
    array.high[k] = value.high;
    array.low[k] = value.low;
}

static inline psc_split_array psc_split_from(psc_split_array array, int64_t k) {
    return (psc_split_array){array.high + k, array.low + k};
}

/* The rounding error of product = a * b. Dekker's splitting does not survive contraction, which
 * only a target with a fused multiply-add can do. */
static inline double psc_product_error(double a, double b, double product) {
#if defined(FP_FAST_FMA) || defined(__FMA__) || defined(__aarch64__)
    return fma(a, b, -product);
#else
    double a_spread = 134217729.0 * a, b_spread = 134217729.0 * b;
    double a_high = a_spread - (a_spread - a), a_low = a - a_high;
    double b_high = b_spread - (b_spread - b), b_low = b - b_high;
    return ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low;
#endif
}

/* a - b */
static inline psc_twofold psc_twofold_less(psc_twofold a, psc_twofold b) {
    double head = a.high - b.high, taken = a.high - head;
    double rest = ((a.high - (head + taken)) + (taken - b.high)) + (a.low - b.low);
    double high = head + rest;
    return (psc_twofold){high, rest - (high - head)};
}

/* c - a * b */
static inline psc_twofold psc_twofold_subtract(psc_twofold c, psc_twofold a, psc_twofold b) {
    double product = a.high * b.high;
    double tail = psc_product_error(a.high, b.high, product) + (a.high * b.low + a.low * b.high);
    return psc_twofold_less(c, (psc_twofold){product, tail});
}

static inline psc_twofold psc_twofold_multiply(psc_twofold a, psc_twofold b) {
    return psc_twofold_subtract((psc_twofold){0, 0}, (psc_twofold){-a.high, -a.low}, b);
}

static inline psc_twofold psc_twofold_divide(psc_twofold a, psc_twofold b) {
    psc_twofold first = {a.high / b.high, 0};
    return (psc_twofold){first.high, psc_twofold_subtract(a, first, b).high / b.high};
}

#endif
