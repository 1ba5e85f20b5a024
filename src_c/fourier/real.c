#include "fourier/real.h"

static int64_t rows_of_half(int64_t rows, int64_t half) {
    return psc_min_count(PSC_FFT_LANES, rows - half * PSC_FFT_LANES);
}

/* The columns from `first` on that are neighbouring points, and stay cached while they are scaled.
 */
typedef struct piece {
    int64_t first, count, point;
} piece;

static piece piece_from(const psc_fft *fft, psc_sheet batch, int64_t origin, int64_t first) {
    int64_t count = (first < origin ? origin : batch.width) - first;
    return (piece){first, psc_min_count(count, PSC_CACHED_POINTS),
                   first - origin + (first < origin ? fft->length : 0)};
}

void psc_load_batch(const psc_fft *fft, psc_sheet batch, psc_placing placing,
                    psc_fft_point *points) {
    psc_clear_points(points + batch.width - placing.origin, fft->length - batch.width);
    for (piece p = {0}; (p = piece_from(fft, batch, placing.origin, p.first + p.count)).count;) {
        psc_fft_point *some = points + p.point;
        if (batch.rows < PSC_REAL_BATCH)
            psc_clear_points(some, p.count);
        fft->kernels->transpose(batch.values + p.first, batch.pitch, batch.rows, p.count,
                                psc_real_parts(some), PSC_POINT_FLOATS);
        if (placing.factors)
            fft->kernels->scale(some, NULL, placing.factors + p.first, p.count, some, NULL);
    }
}

void psc_store_batch(const psc_fft *fft, psc_fft_point *points, psc_placing placing,
                     psc_sheet batch) {
    for (piece p = {0}; (p = piece_from(fft, batch, placing.origin, p.first + p.count)).count;) {
        psc_fft_point *some = points + p.point;
        if (placing.factors)
            fft->kernels->scale(some, NULL, placing.factors + p.first, p.count, some, NULL);
        fft->kernels->transpose(psc_real_parts(some), PSC_POINT_FLOATS, p.count, batch.rows,
                                batch.values + p.first, batch.pitch);
    }
}

/* 16 frequencies of a batch, with the rows of each half across the lanes. */
typedef struct tile {
    _Alignas(64) psc_fft_point halves[2][PSC_FFT_LANES];
    int32_t places[PSC_FFT_LANES], mirrors[PSC_FFT_LANES];
    int64_t next; /* frequency, modulo the length */
} tile;

static int64_t wrapped(int64_t frequency, int64_t length) {
    return (frequency % length + length) % length;
}

static void find_next_places(const psc_fft *fft, tile *t) {
    for (int k = 0; k < PSC_FFT_LANES; k++) {
        t->places[k] = fft->places[t->next];
        t->mirrors[k] = fft->places[t->next ? fft->length - t->next : 0];
        t->next = t->next + 1 < fft->length ? t->next + 1 : 0;
    }
}

static void transpose_points(const psc_fft *fft, psc_fft_point *in, int64_t in_pitch, int64_t rows,
                             int64_t columns, psc_fft_point *out, int64_t out_pitch) {
    in_pitch *= PSC_POINT_FLOATS, out_pitch *= PSC_POINT_FLOATS;
    fft->kernels->transpose(psc_real_parts(in), in_pitch, rows, columns, psc_real_parts(out),
                            out_pitch);
    fft->kernels->transpose(psc_imaginary_parts(in), in_pitch, rows, columns,
                            psc_imaginary_parts(out), out_pitch);
}

static psc_fft_point *tiles_of(psc_spectra spectra, int64_t batch, int64_t half, int64_t index) {
    return spectra.tiles + (batch * PSC_REAL_BATCH + half * PSC_FFT_LANES) * spectra.row_pitch +
           index * spectra.tile_pitch;
}

void psc_analyse_batch(const psc_fft *fft, psc_sheet sheet, psc_placing placing,
                       psc_spectra spectra, int64_t batch, psc_fft_point *points) {
    psc_sheet some = psc_batch_of(sheet, batch);
    tile t = {.next = wrapped(spectra.lowest, fft->length)};
    psc_load_batch(fft, some, placing, points);
    psc_fft_forward(fft, points);
    for (int64_t index = 0; index < spectra.tile_count; index++) {
        find_next_places(fft, &t);
        fft->kernels->split(points, t.places, t.mirrors, t.halves[0], t.halves[1]);
        for (int64_t half = 0; half * PSC_FFT_LANES < some.rows; half++)
            transpose_points(fft, t.halves[half], 1, PSC_FFT_LANES, rows_of_half(some.rows, half),
                             tiles_of(spectra, batch, half, index), spectra.row_pitch);
    }
}

void psc_synthesise_batch(const psc_fft *fft, psc_sheet sheet, psc_placing placing,
                          psc_spectra spectra, int64_t batch, psc_fft_point *points) {
    psc_sheet some = psc_batch_of(sheet, batch);
    tile t = {.next = wrapped(spectra.lowest, fft->length)};
    psc_clear_points(points, fft->length);
    for (int64_t index = 0; index < spectra.tile_count; index++) {
        find_next_places(fft, &t);
        for (int64_t half = 0; half * PSC_FFT_LANES < some.rows; half++)
            transpose_points(fft, tiles_of(spectra, batch, half, index), spectra.row_pitch,
                             rows_of_half(some.rows, half), PSC_FFT_LANES, t.halves[half], 1);
        fft->kernels->merge(points, t.places, t.mirrors, t.halves[0], t.halves[1]);
    }
    psc_fft_backward(fft, points);
    psc_store_batch(fft, points, placing, some);
}
