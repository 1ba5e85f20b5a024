/* Writes a run's problem out for the interior-point method. */
#ifndef PSC_DIRECT_PROBLEM_H
#define PSC_DIRECT_PROBLEM_H

#include "methods/direct_state.h"

psc_interior_bend psc_bend_of(const psc_weights *weights);

/* An operator is read by one product for each row or each column, whichever are fewer. */
static inline int64_t psc_products_to_copy(const psc_matrix *matrix) {
    return psc_is_operator(matrix) ? psc_min_count(matrix->rows, matrix->columns) : 0;
}

/* Does nothing the second time. False after a halt. */
bool psc_copy_problem(psc_direct *direct, psc_run *run);

/* The model adds 1/2 |B (x - origin)|^2, for the `rank` rows of the dense, row-major B. */
void psc_copy_model(psc_direct *direct, const double *B, int32_t rank, const double *origin);

/* Fills the weights and knees of all but the term rows. The sum rows are hard. */
void psc_weigh_direct_rows(psc_direct *direct, const psc_run *run, const unsigned char *hard);

#endif
