/* Products with the Hessian of the rows, A^T K A. */
#ifndef PSC_GRAM_H
#define PSC_GRAM_H

#include "evaluation/curvature.h"

/* Replaces the weights that the last evaluation left in the workspace by K, the derivative of each
 * weight by its row's product. */
void psc_weights_to_curvatures(psc_evaluator *evaluator);

/* Collective. out = A^T K A in, with K in the workspace's w. Rows whose K is zero are not read. */
void psc_gram_product(psc_workspace *workspace, const double *in, double *out);

#endif
