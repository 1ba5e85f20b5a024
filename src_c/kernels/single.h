/* Products in float32, for rows that are padded with zeros to a multiple of four entries. */
#ifndef PSC_SINGLE_H
#define PSC_SINGLE_H

#include "kernels/kernels.h"

enum { PSC_PADDING = 4 };

typedef struct psc_single_rows {
    const float *values;
    const void *indices;
    const uint32_t *starts; /* count + 1 offsets */
    int count;
} psc_single_rows;

typedef struct psc_single_kernels {
    void (*dots)(psc_single_rows rows, const float *x, float *products);
    void (*scatter)(psc_single_rows rows, const float *weights, float *sum);
} psc_single_kernels;

/* Those of the same instruction set as the other kernels, for uint16_t or uint32_t indices. */
psc_single_kernels psc_single_kernels_for(const psc_kernel_set *kernels, bool is_wide);

#endif
