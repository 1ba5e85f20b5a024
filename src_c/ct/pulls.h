/* The rays' half of a pass. A ray's pull y is the slope of its penalty, once the fit has settled.
 *
 * With the relaxed residual r, each line's pulls move by the solution d of (t T + V) d = r - V y. T
 * is the metric, t the image's step, and V each ray's variance, which grows beyond Huber's knee. */
#ifndef PSC_CT_PULLS_H
#define PSC_CT_PULLS_H

#include "ct/held.h"
#include "ct/metric.h"
#include "support/parallel.h"

typedef struct psc_pull_step {
    float step;       /* t, times what the metric has been found to lack; 0: only measure */
    float knee;       /* of this step, for a ray of the usual noise */
    float noise;      /* of the sum that is measured */
    float air;        /* rays up to this value do not count for the usual residual */
    float catch_up;   /* the share of its way to the residual that the relaxed one goes */
    float relaxation; /* the pulls move by this times d */
} psc_pull_step;

/* Over the own rays of all ranks. */
typedef struct psc_ray_figures {
    double penalty, max_violation;
    double core;   /* the penalty, but with none beyond the step's knee */
    double energy; /* d . t T d */
    double usual;  /* the robust deviation of the residual, among the rays through the object */
} psc_ray_figures;

typedef struct psc_pulls {
    const psc_part *part;
    psc_held_rays rays;
    psc_ray_metric metric;
    int workers;
    psc_metric_cell *cells; /* a line for each worker */
    double *counts;         /* for each worker, how many residuals have each size */
    psc_totals *totals;     /* of each group of lines in a run */
    psc_ray_figures figures;
} psc_pulls;

/* For runs of at most `views`. Leaves it unfinished if the arena fails. */
void psc_pulls_init(psc_pulls *pulls, const psc_part *part, psc_held_rays rays, psc_orbit orbit,
                    int64_t views, psc_arena *arena);

/* Turns the projections of some views into their d. To only measure turns their pulls into the
 * residual. */
void psc_move_pulls(psc_pulls *pulls, psc_pull_step step, psc_interval views, float *lines);

/* Collective: the figures of the runs since the last call. */
psc_ray_figures psc_collect_figures(psc_pulls *pulls, psc_control *control);

#endif
