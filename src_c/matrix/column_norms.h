/* The column norms of an operator, from products. With random signs v, the mean of (A^T v)_j^2 is
 * the squared norm of column j. Every function here is collective. */
#ifndef PSC_COLUMN_NORMS_H
#define PSC_COLUMN_NORMS_H

#include "matrix/shards.h"

/* The samples that decide whether more are needed. */
enum { PSC_FIRST_SAMPLES = 2 };

/* Products with diag(sqrt(weights)) A. */
typedef struct psc_sampler {
    psc_shards *shards;
    const double *weights;  /* NULL: all 1 */
    double *rows, *columns; /* scratch */
} psc_sampler;

/* A dot-product test, with random signs u and v. */
typedef struct psc_dot_test {
    double image_norm, back_norm; /* |A u| and |A^T v|: both estimate the Frobenius norm */
    double mismatch;              /* of <A u, v> and <u, A^T v> */
} psc_dot_test;

/* Test `number`, which is also sample `number`: it adds (A^T v)^2 to `squares`. */
psc_dot_test psc_test_and_sample(const psc_sampler *sampler, int number, double *squares);

/* Turns the sums of the first samples into each column's own norm, in place. False, with `norms`
 * spoilt, if the columns are even as far as can be told, or the products cannot resolve them. */
bool psc_resolve_column_norms(const psc_sampler *sampler, double *norms);

/* The norms under the sampler's weights. */
void psc_weigh_operator_columns(const psc_sampler *sampler, double *norms);

#endif
