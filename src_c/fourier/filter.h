/* Circular convolution of real rows with an even kernel. */
#ifndef PSC_FOURIER_FILTER_H
#define PSC_FOURIER_FILTER_H

#include "fourier/real.h"
#include "fourier/scratch.h"

/* Holds scratch, so it runs one call at a time. */
typedef struct psc_filter {
    psc_fft fft;
    psc_fft_scratch scratch;
    float *gains; /* the response in the order of the transform */
} psc_filter;

/* The length is one of psc_fft_length. Leaves the filter unfinished if the arena fails. */
void psc_filter_init(psc_filter *filter, int64_t length, int threads, psc_arena *arena);

/* The length / 2 + 1 values of the response to a kernel of `length` values. */
void psc_even_spectrum(const psc_filter *filter, const float *kernel, float *response);

/* Pads each row of `in` with zeros to the length, and gives the first out.width values of the
 * result. The sheets have as many rows, and may be the same memory if they have one pitch. */
void psc_filter_rows(const psc_filter *filter, const float *response, psc_sheet in, psc_sheet out);

#endif
