/* Loops over entries that each name their row, for rows too short to be worth a loop of their own.
 * They wait for memory, so one version serves every instruction set. */
#ifndef PSC_LOOSE_H
#define PSC_LOOSE_H

#include "kernels/kernels.h"

typedef struct psc_place {
    uint16_t row, column;
} psc_place;

typedef struct psc_loose {
    const void *values;
    int value_type;
    const psc_place *places;
} psc_loose;

/* out[row] += a x[column], for the entries [begin, end) */
void psc_loose_forward(psc_loose entries, int64_t begin, int64_t end, const double *x, double *out);

/* sum[column] += transform(a) w[row] */
void psc_loose_adjoint(psc_loose entries, int64_t begin, int64_t end, psc_transform transform,
                       const double *w, double *sum);

#endif
