/* The sweeps over a history's vectors, in float64 and in float32. */
#ifndef PSC_PAIRS_H
#define PSC_PAIRS_H

#include "descent/history.h"

typedef struct psc_difference {
    psc_pair pair;
    psc_step step;
    double factor;
} psc_difference;

typedef struct psc_conjugation {
    psc_pair pair, last;
    double of_s, of_y; /* multiples of the last pair to subtract */
} psc_conjugation;

/* One sweep of the two-loop recursion finishes a pair and starts the next:
 * q += factor * free * u, then v . q and, if w is given, v . (free w) and w . (free w). */
typedef struct psc_stage {
    void *q;
    const void *free, *u, *v, *w;
    double factor;
} psc_stage;

/* Between the pairs' type and float64: narrow = factor * wide, or wide = factor * narrow. */
typedef struct psc_conversion {
    void *narrow;
    const double *from;
    double *to, factor;
} psc_conversion;

/* The first and the third sum s . y, s . s and y . y; the second s . (last y) and y . (last s). */
typedef struct psc_pair_kernels {
    psc_chunk_fn *difference, *cross, *subtract, *stage, *narrow, *widen;
    size_t item_size;
    double precision;
} psc_pair_kernels;

extern const psc_pair_kernels psc_double_pairs, psc_float_pairs;

#endif
