/* The set Q that A x must lie in, where it takes the place of the rows' bounds. The violation is
 * A x - P(A x), so all rows are found together and have one weight: a pass is a whole product, a
 * projection and the adjoint. Collective unless marked otherwise. */
#ifndef PSC_TARGET_H
#define PSC_TARGET_H

#include "evaluation/evaluate.h"

typedef struct psc_target {
    const psc_options *options;
    psc_shards *shards;
    const double *origin; /* NULL, or the product of the point that x is a move from */

    /* Of the last evaluation: P(A x); A x plus the shift of a hard set; and the violation there. */
    double *nearest, *shifted, *pull;
    double *scratch;

    psc_values lower, upper; /* bounds of the set's size, which give scales and nothing else */
    bool has_bounds;
} psc_target;

/* The largest y . q over Q, which for a set that is only projected onto is known for some y' near
 * y, and not for y itself. */
typedef struct psc_support {
    double value, magnitude; /* the latter of the terms that cancel in it */
    double doubt;            /* |y' - y| at most */
} psc_support;

/* Local. NULL if memory ran out. */
psc_target *psc_target_create(const psc_options *options, psc_shards *shards, psc_arena *arena);

/* As psc_tolerance_init, for those bounds. */
void psc_target_tolerance(psc_tolerance *tolerance, psc_target *target, const double *start);

/* What psc_evaluate does for an evaluator with a target, but for the objective. Leaves w in the
 * workspace, and A^T w in g unless that is NULL. */
psc_summary psc_target_pass(const psc_evaluator *evaluator, const double *x, double *g);

/* out = A^T K A in, where K is the derivative of w by A x at the last evaluation. */
void psc_gram_in_target(psc_evaluator *evaluator, const double *in, double *out);

/* Sharp for the multipliers of the last evaluation, and valid for any. */
psc_support psc_support_of(const psc_target *target, const double *y);

static inline bool psc_has_custom_target(const psc_evaluator *evaluator) {
    return evaluator->target && evaluator->target->options->within == PSC_WITHIN_CUSTOM;
}

static inline double psc_target_tolerance_for(const psc_evaluator *evaluator, int64_t row) {
    const psc_tolerance *tolerance = evaluator->tolerance;
    return tolerance->atol + tolerance->rtol * fabs(evaluator->target->nearest[row]);
}

#endif
