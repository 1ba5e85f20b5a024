/* Isotropic total variation, with forward differences, in one to three dimensions. */
#ifndef PSC_TOTAL_VARIATION_H
#define PSC_TOTAL_VARIATION_H

#include "support/arena.h"
#include "support/control.h"
#include "support/vector.h"

/* With u = (differences at a cell) + smoothing * multipliers, a cell adds Huber's function of |u|,
 * less smoothing |multipliers|^2 / 2. That is never above the length of the differences, and equals
 * it at the right multipliers. Its derivative, the flux, is the next guess at those. */
typedef struct psc_variation {
    psc_space space;
    int axes; /* those with differences, and at least one; the shortest stride first */
    int64_t extent[3], stride[3];
    double weight, smoothing;
    double *flux[3], *multipliers[3]; /* the latter may be NULL; `stride` zeros precede each */
} psc_variation;

typedef struct psc_variation_value {
    double exact, smooth, dual_gain, dual_size;
} psc_variation_value;

/* Local. False, with the reason recorded under `name`, unless the grid holds the variables. */
bool psc_variation_init(psc_variation *self, psc_space space, const psc_term *term,
                        bool has_multipliers, const char *name, psc_control *control,
                        psc_arena *arena);

/* Zeroes the multipliers. Comes before the first use. */
void psc_variation_start(psc_variation *self);

/* Adds the gradient to g. Without smoothing that is a subgradient. */
psc_variation_value psc_add_variation(const psc_variation *self, const double *x, double *g);

/* The flux of the last psc_add_variation becomes the multipliers. */
void psc_update_variation(psc_variation *self);

/* The diagonal of the Hessian where x is flat, times the smoothing. */
static inline double psc_variation_stiffness(const psc_variation *self) {
    return 2 * self->axes * self->weight;
}

#endif
