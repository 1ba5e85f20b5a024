/* How curved the penalty can be: A^T K A, where K holds each row's largest slope of w_i. */
#ifndef PSC_CURVATURE_H
#define PSC_CURVATURE_H

#include "domains/domain.h"
#include "evaluation/evaluate.h"

/* What a solver remembers between solves, each with the hash of the K that it belongs to. */
typedef struct psc_memo {
    uint64_t norms_key, eigenvalue_key; /* 0: nothing yet */
    double *norms;
    double eigenvalue;
    bool has_row_sums, has_column_sums;
    double *row_sums, *column_sums; /* of |A| */
} psc_memo;

/* K = scale * diag(rows), where `rows` is NULL if all are 1. */
typedef struct psc_curvature {
    double scale;
    const double *rows;
    uint64_t key;
} psc_curvature;

double psc_row_curvature(const psc_evaluator *evaluator, int64_t row);

/* Collective. `buffer` has a place for each row. */
psc_curvature psc_find_curvature(const psc_evaluator *evaluator, double *buffer);

/* Collective. The square root of the diagonal of A^T K A. `memo` may be NULL. Uses the workspace.
 */
void psc_find_metric(psc_metric metric, const psc_evaluator *evaluator, psc_memo *memo);

typedef struct psc_spectrum {
    psc_point point;
    double *previous, *rows;
} psc_spectrum;

void psc_spectrum_init(psc_spectrum *spectrum, const psc_matrix *matrix, psc_arena *arena);

/* Collective. An upper bound on the largest eigenvalue of A^T K A. */
double psc_largest_eigenvalue(psc_spectrum *spectrum, const psc_evaluator *evaluator,
                              psc_memo *memo);

#endif
