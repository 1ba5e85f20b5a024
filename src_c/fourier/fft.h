/* Complex Fourier transforms in float32: 16 at a time, in place, and not normalised. */
#ifndef PSC_FFT_H
#define PSC_FFT_H

#include "fourier/kernels.h"
#include "support/arena.h"

enum { PSC_LONGEST_FFT = 1 << 26, PSC_MOST_FFT_PASSES = 18 };

/* Frequencies are left in the order of their reversed digits, which saves a pass. */
typedef struct psc_fft {
    const psc_fourier_kernels *kernels;
    int64_t length;
    int pass_count;
    psc_fft_pass passes[PSC_MOST_FFT_PASSES];
    int32_t *places; /* of each frequency */
} psc_fft;

/* The first length from `least` on that has no prime factor over 5. */
int64_t psc_fft_length(int64_t least);

/* The length is one of psc_fft_length. The arena fails beyond PSC_LONGEST_FFT. */
void psc_fft_init(psc_fft *fft, int64_t length, psc_arena *arena);

/* points[places[k]] becomes the sum of points[j] exp(-2 pi i j k / length). */
void psc_fft_forward(const psc_fft *fft, psc_fft_point *points);

/* The conjugate transpose, which is `length` times the inverse. */
void psc_fft_backward(const psc_fft *fft, psc_fft_point *points);

static inline void psc_clear_points(psc_fft_point *points, int64_t count) {
    memset(points, 0, (size_t)count * sizeof *points);
}

/* For transposes, whose pitch steps from point to point. */
static inline float *psc_real_parts(psc_fft_point *points) {
    return (float *)points;
}

static inline float *psc_imaginary_parts(psc_fft_point *points) {
    return (float *)points + PSC_FFT_LANES;
}

#endif
