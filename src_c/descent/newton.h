/* The second-order part of a quasi-Newton step: the Hessian of the rows that are violated now, on
 * the variables that are free now, as a dense factor.
 *
 * With few free variables that is the whole Hessian. With many it is the Hessian between clusters
 * of them, which holds the few very stiff, smooth directions that slow a descent down. Either way
 * the model is M = I + P (H / damping) P^T, in the metric, for the orthonormal clusters P. It only
 * shapes the steps, so it may be rough or out of date. A patch adds its own step to that of M. */
#ifndef PSC_NEWTON_H
#define PSC_NEWTON_H

#include "dense/dense.h"
#include "descent/clusters.h"
#include "descent/patch.h"
#include "evaluation/working_set.h"
#include "matrix/gram_matrix.h"

/* By cluster: the sum of a vector over its free variables, and the inverse root of their number. */
typedef struct psc_cluster_sums {
    double *sums, *inverse_roots;
} psc_cluster_sums;

typedef struct psc_newton {
    int32_t capacity; /* the largest order; 0 if the problem has no use for it */
    bool is_ready, is_clustered;
    double damping;       /* of the next whole model */
    double own_curvature; /* of an objective, as a share of the metric's square */
    psc_dense dense;
    psc_gram_matrix gram;
    psc_clusters clusters;
    double *factor, *pivots, *entry_scale;
    psc_cluster_sums of_step, of_pair; /* scratch, as is the next */
    double *solution;
    psc_patch patch;
} psc_newton;

/* What the Hessian is made of, over all ranks. */
typedef struct psc_active {
    double rows, entries, columns;
} psc_active;

void psc_newton_init(psc_newton *self, psc_shards *shards, psc_arena *arena);

/* Of psc_newton_build, in entries read. */
double psc_newton_cost(const psc_newton *self, const psc_matrix *matrix, psc_active active);

/* Collective. The violated rows are those with a weight in the workspace, which it overwrites. */
void psc_newton_build(psc_newton *self, psc_evaluator *evaluator, psc_metric metric,
                      const double *free, psc_active active);

/* The order that a patch may have, which is 0 beside a whole model; and the cost of building it. */
int32_t psc_patch_order(const psc_newton *self, psc_active active);
double psc_patch_cost(const psc_matrix *matrix, psc_active active, int32_t order);

/* Collective. As psc_newton_build, for a share from psc_patch_look. */
void psc_newton_build_patch(psc_newton *self, psc_evaluator *evaluator, psc_metric metric,
                            const double *free, double least_share);

static inline bool psc_newton_shapes_steps(const psc_newton *self) {
    return self->is_ready || self->patch.order > 0;
}

/* q <- M^-1 q plus the patch's step, for q that is zero where `free` is. Returns y . y less y .
 * (the same for y), over the free variables. */
double psc_newton_apply(psc_newton *self, psc_space space, const double *free, double *q,
                        const double *y);

#endif
