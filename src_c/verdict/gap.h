/* The Frank-Wolfe gap: the most that a plane can fall from x within the domain. Both the proof and
 * the lower bound hold if it is small enough. Collective. */
#ifndef PSC_VERDICT_GAP_H
#define PSC_VERDICT_GAP_H

#include "verdict/state.h"

/* A point and the slope g = A^T y there, for some multipliers y. */
typedef struct psc_plane {
    const double *x, *g;
    psc_metric metric;
    double work, squares; /* y . violation and |violation|^2 */
    double size;
} psc_plane;

/* The largest g . (x - z) over the domain, split by whether its sides are within the horizon; and
 * the norm, in the metric, of the slopes towards the others. */
typedef struct psc_gap {
    double near, far, open;
} psc_gap;

/* The metric in which a plane is judged. The slopes that a custom set leaves open come from its
 * Euclidean projection and not from the columns, so it gets one scale for all. */
psc_metric psc_plane_metric(const psc_evidence *evidence, psc_metric columns);

psc_gap psc_find_gap(psc_evidence *evidence, const psc_domain *domain, const psc_plane *plane,
                     const double *error, double allowance);

/* Those slopes, entry by entry, from the last psc_find_gap. */
static inline double *psc_open_slopes(const psc_evidence *evidence) {
    return evidence->scratch[0];
}

/* A projection's own rounding limits what it can show, so its thresholds are this much wider. */
static inline double psc_leeway(const psc_evidence *evidence) {
    return psc_is_custom(evidence->domain) || psc_has_custom_target(evidence->user) ? 100 : 1;
}

/* A^T y counts as zero below this share of |A|^T |y|: a few thousand roundings. */
#define PSC_ZERO_SLOPE 1e-12

/* The estimate of that which needs no pass. `slope` is relative to the root of y . violation, which
 * |A|^T |y| often exceeds by this much. */
#define PSC_FLAT_ALLOWANCE 4

static inline bool psc_is_flat(const psc_evidence *evidence, double slope) {
    return slope <= PSC_FLAT_ALLOWANCE * PSC_ZERO_SLOPE * psc_leeway(evidence);
}

#endif
