/* Small definitions that every file uses. */
#ifndef PSC_BASE_H
#define PSC_BASE_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "psc.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "libpsc's proofs rely on IEEE arithmetic: compile it with -fno-fast-math"
#endif

#if defined(__GNUC__)
#define PSC_PRAGMA(text) _Pragma(#text)
#define PSC_INLINE static inline __attribute__((always_inline))
#define PSC_PREFETCH(address) __builtin_prefetch(address)
#define PSC_PRINTF(text, first) __attribute__((format(printf, text, first)))
#else
#define PSC_PRAGMA(text)
#define PSC_INLINE static __forceinline
#define PSC_PREFETCH(address) ((void)0)
#define PSC_PRINTF(text, first)
#endif

/* Sets a volatile long, and gives its old value. */
#ifdef _MSC_VER
#include <intrin.h>
#define PSC_EXCHANGE(flag, value) _InterlockedExchange(flag, value)
#else
#define PSC_EXCHANGE(flag, value) __atomic_exchange_n(flag, value, __ATOMIC_ACQ_REL)
#endif

/* Lets one loop's sums be split over vector lanes; the order is fixed at compile time. */
#define PSC_SIMD_SUM(...) PSC_PRAGMA(omp simd reduction(+ : __VA_ARGS__))

#define PSC_COUNT(array) ((int)(sizeof(array) / sizeof *(array)))

/* A prefetch may point past the array, which pointer arithmetic may not. */
PSC_INLINE void psc_prefetch_item(const void *array, int64_t k, size_t item_size) {
    PSC_PREFETCH((const void *)((uintptr_t)array + (uintptr_t)k * item_size));
}

static inline double psc_at(psc_values values, int64_t i) {
    return values.each ? values.each[i] : values.all;
}

/* Unlike fmin and fmax these are one instruction, and they pass on a NaN in `b`. */
static inline double psc_min(double a, double b) {
    return a < b ? a : b;
}

static inline double psc_max(double a, double b) {
    return a > b ? a : b;
}

static inline double psc_clip(double value, double lower, double upper) {
    return psc_min(upper, psc_max(lower, value));
}

static inline int64_t psc_min_count(int64_t a, int64_t b) {
    return a < b ? a : b;
}

static inline int64_t psc_max_count(int64_t a, int64_t b) {
    return a > b ? a : b;
}

/* How many of the rising `values` are below `limit`. */
static inline int64_t psc_count_below(const int64_t *values, int64_t count, int64_t limit) {
    int64_t low = 0;
    while (low < count) {
        int64_t middle = low + (count - low) / 2;
        if (values[middle] < limit)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static inline double psc_inverse_or_zero(double value) {
    return value > 0 ? 1 / value : 0;
}

/* The SplitMix64 finaliser: a hash, and applied to a counter a random stream. */
static inline uint64_t psc_mix(uint64_t state) {
    state += 0x9e3779b97f4a7c15u;
    state = (state ^ state >> 30) * 0xbf58476d1ce4e5b9u;
    state = (state ^ state >> 27) * 0x94d049bb133111ebu;
    return state ^ state >> 31;
}

static inline uint64_t psc_hash(uint64_t hash, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return psc_mix(hash ^ bits);
}

/* Entry i of a fixed stream, uniform in [-1, 1). */
static inline double psc_noise(uint64_t stream, int64_t i) {
    return (double)(psc_mix(psc_mix(stream) + (uint64_t)i) >> 11) * 0x1p-52 - 1;
}

#endif
