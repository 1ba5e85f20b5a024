#include "fourier/fft.h"

int64_t psc_fft_length(int64_t least) {
    int64_t best = INT64_MAX;
    for (int64_t fives = 1; fives == 1 || fives / 5 < least; fives *= 5)
        for (int64_t odd = fives; odd == fives || odd / 3 < least; odd *= 3) {
            int64_t length = odd;
            while (length < least)
                length *= 2;
            best = psc_min_count(best, length);
        }
    return best;
}

/* Odd radices come last, so that few strides are powers of two, whose legs share a cache set. */
static int next_radix(int64_t length) {
    if (length % 8 == 0 && length % 32 != 16)
        return 8;
    return length % 4 == 0 ? 4 : length % 2 == 0 ? 2 : length % 3 == 0 ? 3 : 5;
}

/* Returns the end of the pass's twiddles. */
static float *find_twiddles(psc_fft_pass pass, float *twiddles) {
    for (int64_t j = 0; j < pass.stride; j++) {
        double angle = -PSC_TWO_PI * (double)j / (double)(pass.radix * pass.stride);
        double cosine = cos(angle), sine = sin(angle), re = 1, im = 0;
        for (int q = 1; q < pass.radix; q++) {
            double next = re * cosine - im * sine;
            im = re * sine + im * cosine, re = next;
            *twiddles++ = (float)re, *twiddles++ = (float)im;
        }
    }
    return twiddles;
}

/* Each pass takes one more digit of the frequency, from the lowest up. */
static void find_places(psc_fft *fft) {
    int64_t known = 1;
    fft->places[0] = 0;
    for (const psc_fft_pass *pass = fft->passes; pass < fft->passes + fft->pass_count; pass++) {
        for (int64_t k = known; k < known * pass->radix; k++)
            fft->places[k] = fft->places[k - known] + (int32_t)pass->stride;
        known *= pass->radix;
    }
}

void psc_fft_init(psc_fft *fft, int64_t length, psc_arena *arena) {
    *fft = (psc_fft){psc_choose_fourier_kernels(), length};
    arena->failed |= length > PSC_LONGEST_FFT;
    float *twiddles = psc_take(arena, length, 2 * sizeof *twiddles);
    fft->places = psc_take(arena, length, sizeof *fft->places);
    if (arena->failed)
        return;
    while (length > 1) {
        int radix = next_radix(length);
        length /= radix;
        fft->passes[fft->pass_count] = (psc_fft_pass){radix, length, twiddles};
        twiddles = find_twiddles(fft->passes[fft->pass_count++], twiddles);
    }
    find_places(fft);
}

/* Both go depth first, so that all but the longest passes find their points in the first cache. */
static void forward_from(const psc_fft *fft, int level, psc_fft_point *points, int64_t count) {
    const psc_fft_pass *pass = fft->passes + level;
    if (count <= PSC_CACHED_POINTS) {
        for (; level < fft->pass_count; level++)
            fft->kernels->forward_pass(fft->passes + level, points, count);
        return;
    }
    fft->kernels->forward_pass(pass, points, count);
    for (int q = 0; q < pass->radix; q++)
        forward_from(fft, level + 1, points + q * pass->stride, pass->stride);
}

static void backward_to(const psc_fft *fft, int level, psc_fft_point *points, int64_t count) {
    const psc_fft_pass *pass = fft->passes + level;
    if (count <= PSC_CACHED_POINTS) {
        for (int last = fft->pass_count; last-- > level;)
            fft->kernels->backward_pass(fft->passes + last, points, count);
        return;
    }
    for (int q = 0; q < pass->radix; q++)
        backward_to(fft, level + 1, points + q * pass->stride, pass->stride);
    fft->kernels->backward_pass(pass, points, count);
}

void psc_fft_forward(const psc_fft *fft, psc_fft_point *points) {
    forward_from(fft, 0, points, fft->length);
}

void psc_fft_backward(const psc_fft *fft, psc_fft_point *points) {
    backward_to(fft, 0, points, fft->length);
}
