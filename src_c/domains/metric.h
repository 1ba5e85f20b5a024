/* The diagonal metric in which steps and sizes are measured: |x| = |scale x|. */
#ifndef PSC_METRIC_H
#define PSC_METRIC_H

#include "support/arena.h"
#include "support/vector.h"

typedef struct psc_metric {
    double *scale, *inverse; /* both 0 for a column that no row depends on */
} psc_metric;

void psc_metric_init(psc_metric *metric, int64_t columns, psc_arena *arena);

/* The root mean square of the scales, for whoever needs one number. */
double psc_mean_scale(psc_space space, psc_metric metric);

/* Gives every variable of `even` the mean scale of `metric`. */
void psc_even_out(psc_space space, psc_metric even, psc_metric metric);

/* Of the scales that are not 0; both are 1 if there is none. */
typedef struct psc_scale_range {
    double least, largest;
} psc_scale_range;

psc_scale_range psc_find_scale_range(psc_space space, psc_metric metric);

/* scale / least, for a projection. That needs a norm, so a scale of 0 counts as one that vanishes
 * in rounding beside the least. The cap keeps sums of squares finite. */
static inline double psc_relative_scale(double scale, double inverse_least) {
    return psc_clip(scale * inverse_least, DBL_EPSILON, 1e100);
}

#endif
