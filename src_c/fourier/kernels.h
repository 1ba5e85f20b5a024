/* The inner loops of Fourier transforms, for each instruction set. Vectors run across independent
 * transforms, so a butterfly needs no shuffle. */
#ifndef PSC_FOURIER_KERNELS_H
#define PSC_FOURIER_KERNELS_H

#include "fourier/tuning.h"
#include "kernels/transpose.h"

#define PSC_TWO_PI 6.283185307179586476925

enum { PSC_FFT_LANES = 16, PSC_POINT_FLOATS = 2 * PSC_FFT_LANES };

/* One complex value of each of 16 transforms. */
typedef struct psc_fft_point {
    float re[PSC_FFT_LANES], im[PSC_FFT_LANES];
} psc_fft_point;

/* Butterflies whose legs are `stride` apart. Leg q > 0 of butterfly j has the complex twiddle
 * (radix - 1) j + q - 1. */
typedef struct psc_fft_pass {
    int radix;
    int64_t stride;
    const float *twiddles;
} psc_fft_pass;

/* Places on a grid have 32 fractional bits. */
enum { PSC_GRID_POINT = 32 };

/* Sample k of a line is lane k % 16 of samples[k / 16]. Its first tap is at the lane x + k x_step
 * and the point y + k y_step of a band, and its taps reach into the band from `first` to `last`. */
typedef struct psc_sample_run {
    psc_fft_point *samples;
    int64_t first, last, x, y, x_step, y_step;
} psc_sample_run;

/* Sample k is conjugated if asked, and then multiplied by gain exp(i k turn) sinc^2(k width), where
 * sinc t = sin t / t, and k width is at most pi. */
typedef struct psc_taper {
    double gain, turn, width;
    bool conjugates;
} psc_taper;

typedef struct psc_fourier_kernels {
    /* Decimation in frequency on `count` points, and its conjugate transpose. */
    void (*forward_pass)(const psc_fft_pass *pass, psc_fft_point *points, int64_t count);
    void (*backward_pass)(const psc_fft_pass *pass, psc_fft_point *points, int64_t count);

    /* out[to[i]] = factors[i] in[from[i]]. NULL for `from` or `to` stands for i. */
    void (*scale)(const psc_fft_point *in, const int32_t *from, const float *factors, int64_t count,
                  psc_fft_point *out, const int32_t *to);

    /* From the transform of a + i b at the places of 16 frequencies and of their negatives, to
     * those of the real a and b. `merge` is the transpose, and adds. */
    void (*split)(const psc_fft_point *points, const int32_t *places, const int32_t *mirrors,
                  psc_fft_point *a, psc_fft_point *b);
    void (*merge)(psc_fft_point *points, const int32_t *places, const int32_t *mirrors,
                  const psc_fft_point *a, const psc_fft_point *b);

    /* Both add. `weights` has PSC_TAPS for each place, and 16 floats to spare at either end. */
    void (*gather)(const psc_fft_point *band, const float *weights, const psc_sample_run *run);
    void (*spread)(psc_fft_point *band, const float *weights, const psc_sample_run *run);

    void (*taper)(psc_taper taper, psc_fft_point *samples, int64_t count);
    psc_transpose_fn *transpose;
} psc_fourier_kernels;

extern const psc_fourier_kernels psc_portable_fourier_kernels;
#ifdef PSC_HAS_AVX2
extern const psc_fourier_kernels psc_avx2_fourier_kernels, psc_avx512_fourier_kernels;
#endif

static inline const psc_fourier_kernels *psc_choose_fourier_kernels(void) {
#ifdef PSC_HAS_AVX2
    psc_instructions chosen = psc_choose_instructions();
    if (chosen != PSC_PORTABLE)
        return chosen == PSC_AVX512 ? &psc_avx512_fourier_kernels : &psc_avx2_fourier_kernels;
#endif
    return &psc_portable_fourier_kernels;
}

#endif
