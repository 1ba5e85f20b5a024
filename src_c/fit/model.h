/* A quadratic model of the caller's functions at the run's point x:
 *
 *     f(x) + gradient . (z - x) + |B (z - x)|^2 / 2.
 *
 * Row k of B is y_k / sqrt(s_k . y_k), for secants that are conjugate: s_i . y_k = 0. That is
 * Cholesky's factorisation of the Hessian, with pivoting; but a pivot that is lost in the secants'
 * error is measured along its own direction. So a weak direction gets as many digits as a strong
 * one. */
#ifndef PSC_FIT_MODEL_H
#define PSC_FIT_MODEL_H

#include "fit/secant.h"

typedef struct psc_model {
    psc_secant *secant; /* has the gradient */
    int32_t rank;
    double *B, *moves; /* a row for each secant: its y and its s */
    double *lengths;   /* of the last secant of each variable; 0 before the first */
    double *direction;
    struct psc_model_pair *pairs;
} psc_model;

void psc_model_init(psc_model *self, psc_secant *secant, int64_t columns, psc_arena *arena);
void psc_model_start(psc_model *self, psc_space space);

/* With a secant that has been started, takes one for each variable, and sets function_curvatures.
 * False after a halt. */
bool psc_measure_variables(psc_model *self, psc_run *run);

/* Makes them conjugate. The metric must have those curvatures by now. False after a halt. */
bool psc_factorise_model(psc_model *self, psc_run *run);

#endif
