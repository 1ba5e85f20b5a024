/* Transforms of real rows. Two rows are the real and the imaginary part of one complex transform,
 * so a batch has 32, and a row's rounding errors are relative to the larger of its pair. */
#ifndef PSC_FOURIER_REAL_H
#define PSC_FOURIER_REAL_H

#include "fourier/fft.h"

enum { PSC_REAL_BATCH = 2 * PSC_FFT_LANES };

/* Rows of floats, `pitch` apart. Those of an input are only read. */
typedef struct psc_sheet {
    float *values;
    int64_t rows, width, pitch;
} psc_sheet;

static inline psc_sheet psc_batch_of(psc_sheet sheet, int64_t batch) {
    int64_t first = batch * PSC_REAL_BATCH;
    return (psc_sheet){sheet.values + first * sheet.pitch,
                       psc_min_count(PSC_REAL_BATCH, sheet.rows - first), sheet.width, sheet.pitch};
}

/* Column j of a batch is the point j - origin, modulo the length, and is multiplied by factors[j]
 * unless that is NULL. */
typedef struct psc_placing {
    int64_t origin;
    const float *factors;
} psc_placing;

/* The other points become zero. */
void psc_load_batch(const psc_fft *fft, psc_sheet batch, psc_placing placing,
                    psc_fft_point *points);

/* The transpose. It spoils the points. */
void psc_store_batch(const psc_fft *fft, psc_fft_point *points, psc_placing placing,
                     psc_sheet batch);

/* The frequency lowest + j of row r is lane j % 16 of tiles[r row_pitch + j / 16 tile_pitch]. Any
 * frequencies will do, as the spectrum repeats. */
typedef struct psc_spectra {
    psc_fft_point *tiles;
    int64_t lowest, tile_count, row_pitch, tile_pitch;
} psc_spectra;

/* Batch `batch` of the spectra from that of the sheet: the sums of row[j] exp(-2 pi i j k /
 * length).
 */
void psc_analyse_batch(const psc_fft *fft, psc_sheet sheet, psc_placing placing,
                       psc_spectra spectra, int64_t batch, psc_fft_point *points);

/* The transpose: the real parts of the sums of spectrum[k] exp(2 pi i j k / length). */
void psc_synthesise_batch(const psc_fft *fft, psc_sheet sheet, psc_placing placing,
                          psc_spectra spectra, int64_t batch, psc_fft_point *points);

#endif
