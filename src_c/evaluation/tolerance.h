/* When a row counts as met. */
#ifndef PSC_TOLERANCE_H
#define PSC_TOLERANCE_H

#include "matrix/shards.h"

typedef struct psc_tolerance {
    psc_values lower, upper; /* the caller's bounds */
    double atol, rtol;
    double distance, cap; /* finite with the default atol only */
    double typical_bound;
    double bound_distance; /* typical of the rows' bounds from the origin; infinite without any */
    bool follows_start;    /* no bound excludes zero, so the default atol rests on the start */
} psc_tolerance;

/* Collective. `start` is the projected start, which sets the scale if the bounds do not. */
void psc_tolerance_init(psc_tolerance *tolerance, const psc_options *options, psc_shards *shards,
                        const double *start);

static inline double psc_row_norm(const psc_matrix *matrix, int64_t row) {
    return matrix->row_norms ? matrix->row_norms[row] : matrix->largest_norm;
}

static inline double psc_tolerance_for(const psc_tolerance *t, double norm, double bound) {
    return psc_min(t->rtol * fabs(bound) + psc_min(norm * t->distance, t->atol), t->cap);
}

#endif
