/* The loops over dense arrays: the rows of a matrix without indices, and the panels of a Gram
 * matrix. Those for AVX2 and for AVX-512 give the same bits, so both go by the name "avx2". */
#ifndef PSC_ARRAY_H
#define PSC_ARRAY_H

#include "kernels/kernels.h"

/* A panel holds up to PSC_GRAM_DEPTH rows, cut into strips of columns that each lie row after row.
 * One spare row keeps the strips from falling into the same cache sets. */
enum { PSC_GRAM_DEPTH = 96, PSC_GRAM_STRIP = 8 };
enum { PSC_GRAM_STRIDE = (PSC_GRAM_DEPTH + 1) * PSC_GRAM_STRIP };

typedef struct psc_gram_panel {
    double *values; /* the last strip is padded with zeros */
    int32_t order, depth;
} psc_gram_panel;

static inline double *psc_gram_entry(psc_gram_panel panel, int32_t row, int32_t column) {
    size_t j = (size_t)column;
    return panel.values + j / PSC_GRAM_STRIP * PSC_GRAM_STRIDE + j % PSC_GRAM_STRIP +
           row * PSC_GRAM_STRIP;
}

typedef struct psc_array_kernels {
    /* All rows of a batch must span the same columns. The bits of a row's product, or of a sum, do
     * not depend on how the rows are cut into batches. */
    psc_kernels typed[PSC_VALUE_TYPES];
    /* gram += panel^T panel, in the rows [top, bottom) of the strip of columns from `left` on.
     * `gram` is stored by columns without gaps, and `top` starts a strip too. */
    void (*add_gram)(psc_gram_panel panel, int32_t top, int32_t bottom, int32_t left, double *gram);
} psc_array_kernels;

extern const psc_array_kernels psc_portable_array_kernels;
#ifdef PSC_HAS_AVX2
extern const psc_array_kernels psc_avx2_array_kernels, psc_avx512_array_kernels;
#endif

/* Those that go with psc_choose_kernels. PSC_KERNELS=avx2 keeps to AVX2 itself. */
const psc_array_kernels *psc_choose_array_kernels(void);

#endif
