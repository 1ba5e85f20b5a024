/* The metrics that a descent steps in. For a box and a simplex both are the columns' own, D.
 *
 * On a ball the Hessian of the Lagrangian has the diagonal D + lambda, so both follow lambda.
 * A custom set has only its Euclidean projection. Its safeguard takes one scale for all variables,
 * and so do its quasi-Newton steps while its face cannot be found in D. */
#ifndef PSC_DESCENT_SCALING_H
#define PSC_DESCENT_SCALING_H

#include "domains/domain.h"

typedef struct psc_scaling {
    psc_metric columns;
    psc_metric steps, safeguard; /* each is `columns` or `own` */
    psc_metric own;
    psc_scale_range range; /* of `columns` */
    bool is_stale;         /* the caller may have changed `columns` */
    double curvature;      /* the lambda in a ball's metric */
    int64_t pause, wait;   /* steps, until a custom set is tried in D again */
} psc_scaling;

void psc_scaling_init(psc_scaling *self, const psc_domain *domain, psc_metric columns,
                      psc_arena *arena);

/* Collective. Chooses the metrics for the query's point, and finds its face in that of the steps.
 * The query's own metric is not read. True if the metric of the steps has changed. */
bool psc_scale_for_face(psc_scaling *self, const psc_domain *domain, psc_face_query query,
                        psc_face *face);

static inline bool psc_has_two_metrics(const psc_scaling *self) {
    return self->steps.scale != self->safeguard.scale;
}

#endif
