/* Cheap evaluations for the late steps of a descent, when the same rows stay violated and the same
 * variables stay at their bounds.
 *
 * The rows and columns still in play are copied in float32. The copy gives only the change from an
 * anchor, a point that was evaluated exactly, so its rounding is relative to the move. Other rows
 * are taken to stay met, and other variables must stay where they are. Every function here is
 * collective. */
#ifndef PSC_WORKING_SET_H
#define PSC_WORKING_SET_H

#include "evaluation/curvature.h"
#include "matrix/submatrix.h"

/* The rows at the anchor. Each is scaled by the root of its curvature, and all by one unit. */
typedef struct psc_set_rows {
    double *product, *scale; /* the first in the caller's units */
    float *low, *high, *cap; /* the bounds less the product; where Huber's weight levels off */
    float *shift, *tolerance, *is_soft, *to_caller;
} psc_set_rows;

typedef struct psc_set_sums {
    double curved;                  /* what the rows add beyond the anchor's plane */
    double soft, coupling, squares; /* changes: of the soft rows' penalty, and as in the summary */
    double size, excess, move;      /* the largest */
} psc_set_sums;

typedef struct psc_working_set {
    psc_pool pool; /* empty if the problem has no use for a set */
    bool is_live;
    int64_t row_count, column_count;
    double entries;  /* of its whole rows, over all ranks */
    int64_t columns; /* of the matrix */
    double unit, typical_inverse_scale;
    int32_t *row, *place;
    unsigned char *has_row;
    psc_submatrix copy;
    psc_set_rows rows;
    int threads;
    float *move, *changes; /* of x; and of the gradient, one for each thread */
    psc_set_sums *sums;    /* one for each thread */
    double
        reach; /* the largest move of a row from the anchor to the last point, as in the margins */
    psc_point anchor; /* without the objective */
    psc_metric metric;
} psc_working_set;

/* What is in play at a point: the rows whose slack, scaled as above, is within the first margin,
 * and the variables that are pinned by a slope of less than the second, in the metric. */
typedef struct psc_margins {
    double row, column;
} psc_margins;

typedef struct psc_census {
    double rows, entries, columns; /* in play */
    double violated, free;         /* rows and columns */
    double strays;                 /* violated rows and loose variables that a live set lacks */
} psc_census;

void psc_working_set_init(psc_working_set *set, psc_shards *shards, psc_arena *arena); /* local */

bool psc_suits_working_set(const psc_working_set *set, const psc_evaluator *evaluator,
                           const psc_domain *domain);

/* Evaluates the point exactly, and keeps what a census and a set need. */
bool psc_evaluate_anchor(psc_working_set *set, psc_evaluator *evaluator, psc_point *point);

/* The same without an evaluation, if the point's own will do. */
bool psc_take_as_anchor(psc_working_set *set, const psc_evaluator *evaluator,
                        const psc_point *point);

/* Both are for the anchor. */
psc_census psc_take_census(const psc_working_set *set, const psc_evaluator *evaluator,
                           const psc_domain *domain, psc_metric metric, const psc_point *point,
                           psc_margins margins);
void psc_choose_working_set(psc_working_set *set, psc_evaluator *evaluator,
                            const psc_domain *domain, psc_metric metric, const psc_point *point,
                            psc_margins margins);

/* As psc_evaluate with PSC_GRADIENT, for a live set. */
bool psc_evaluate_in_set(psc_working_set *set, psc_evaluator *evaluator, psc_point *point);

/* Whether a live set has every free variable, and every row with a curvature. */
bool psc_set_covers(const psc_working_set *set, const psc_evaluator *evaluator, const double *free,
                    const double *curvatures);

/* out = A^T diag(curvatures) A in, to the precision of float32, for a set that covers both. */
void psc_gram_in_set(psc_working_set *set, psc_evaluator *evaluator, const double *curvatures,
                     const double *in, double *out);

/* A hard row's stiffness, or a soft row's curvature. */
static inline double psc_row_stiffness(const psc_evaluator *evaluator, int64_t row) {
    const double *hard = evaluator->hard.stiffness;
    return hard && hard[row] > 0 ? hard[row] : psc_row_curvature(evaluator, row);
}

/* Shared within this folder: fills the rows from their products and the evaluator's bounds. */
void psc_load_set_rows(psc_working_set *set, const psc_evaluator *evaluator);

#endif
