#include "fourier/filter.h"

void psc_filter_init(psc_filter *filter, int64_t length, int threads, psc_arena *arena) {
    psc_fft_init(&filter->fft, length, arena);
    psc_fft_scratch_init(&filter->scratch, length, threads, arena);
    filter->gains = psc_take(arena, length, sizeof *filter->gains);
}

void psc_even_spectrum(const psc_filter *filter, const float *kernel, float *response) {
    const psc_fft *fft = &filter->fft;
    psc_fft_point *points = filter->scratch.points;
    psc_load_batch(fft, (psc_sheet){(float *)kernel, 1, fft->length}, (psc_placing){0}, points);
    psc_fft_forward(fft, points);
    for (int64_t k = 0; k <= fft->length / 2; k++)
        response[k] = points[fft->places[k]].re[0];
}

typedef struct filtering {
    const psc_filter *filter;
    psc_sheet in, out;
} filtering;

/* A real, even response acts on the real and the imaginary part apart. */
static void filter_batch(const void *context, int64_t batch, psc_fft_point *points) {
    const filtering *f = context;
    const psc_fft *fft = &f->filter->fft;
    psc_load_batch(fft, psc_batch_of(f->in, batch), (psc_placing){0}, points);
    psc_fft_forward(fft, points);
    fft->kernels->scale(points, NULL, f->filter->gains, fft->length, points, NULL);
    psc_fft_backward(fft, points);
    psc_store_batch(fft, points, (psc_placing){0}, psc_batch_of(f->out, batch));
}

void psc_filter_rows(const psc_filter *filter, const float *response, psc_sheet in, psc_sheet out) {
    int64_t length = filter->fft.length;
    for (int64_t k = 0; k < length; k++)
        filter->gains[filter->fft.places[k]] =
            response[psc_min_count(k, length - k)] / (float)length;
    psc_share_fft_tasks(&filter->scratch, psc_pieces(in.rows, PSC_REAL_BATCH), filter_batch,
                        &(filtering){filter, in, out});
}
