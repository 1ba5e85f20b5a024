/* The spectrum of a real image on lines through the origin: a non-uniform FFT.
 *
 * The image is divided by the transform of a Kaiser-Bessel window and padded, and its spectrum is
 * interpolated with that window. After the rows, 16 columns at a time are transformed and sampled
 * while they are in the cache, so the grid of frequencies is never stored. */
#ifndef PSC_FOURIER_RADIAL_H
#define PSC_FOURIER_RADIAL_H

#include "fourier/real.h"
#include "fourier/scratch.h"

/* Sample k is the sum of image[y][x] exp(-2 pi i k (x' across - y' up)), where x' = x - width / 2
 * and y' = y - height / 2 in whole pixels. Real images need only across >= 0. No sample lies beyond
 * the transform's reach on either axis. */
typedef struct psc_spoke {
    double across, up;
    int64_t count;
} psc_spoke;

/* Spoke i of a call is all[chosen[i]], or all[i] if `chosen` is NULL. Its sample k is lane k % 16
 * of samples[i pitch + k / 16]. */
typedef struct psc_spokes {
    const psc_spoke *all;
    const int32_t *chosen;
    int64_t count, pitch;
    psc_fft_point *samples;
} psc_spokes;

typedef struct psc_radial_axis {
    psc_fft fft;
    int64_t pixels;
    float *factors; /* undo the window */
} psc_radial_axis;

/* Holds scratch, so it runs one call at a time. */
typedef struct psc_radial {
    psc_radial_axis x, y;
    int32_t *row_places; /* of each row in the transform along y */
    float *weights;
    psc_spectra rows; /* a band is one tile of every row */
    psc_fft_scratch scratch;
} psc_radial;

/* Of the grid for a side of the image. */
int64_t psc_radial_length(int64_t pixels);

/* The reach is in cycles a pixel, and at most 1. Leaves the transform unfinished if the arena
 * fails. */
void psc_radial_init(psc_radial *radial, int64_t height, int64_t width, double reach, int threads,
                     psc_arena *arena);

/* Replaces the samples, with zeros beyond each spoke's count. */
void psc_radial_forward(const psc_radial *radial, const float *image, psc_spokes spokes);

/* The transpose, of real and imaginary parts as real numbers. Replaces the image. */
void psc_radial_adjoint(const psc_radial *radial, psc_spokes spokes, float *image);

#endif
