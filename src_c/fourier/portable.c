/* The kernels in the compiler's own vectors, or in plain floats where it has none. */
#include "fourier/kernels.h"

#define KERNEL static
#define INLINE PSC_INLINE

#ifdef __GNUC__
typedef float vector __attribute__((vector_size(16)));

INLINE vector broadcast(float value) {
    return (vector){value, value, value, value};
}

INLINE float total_of(vector v) {
    return (v[0] + v[2]) + (v[1] + v[3]);
}
#else
typedef float vector;
#define broadcast(value) ((float)(value))
#define total_of(v) (v)
#endif

enum { WIDTH = sizeof(vector) / sizeof(float) };

INLINE vector multiply_add(vector a, vector b, vector c) {
    return a * b + c;
}

INLINE void add_totals(vector a, vector b, float *a_total, float *b_total) {
    *a_total += total_of(a);
    *b_total += total_of(b);
}

#include "fourier/kernels_template.h"

const psc_fourier_kernels psc_portable_fourier_kernels = FOURIER_KERNELS(psc_portable_transpose);
