/* Offers a solve's problem to the interior-point stage, if it is small enough to factorise. */
#ifndef PSC_DIRECT_H
#define PSC_DIRECT_H

#include "interior/interior.h"
#include "methods/method.h"

typedef struct psc_direct {
    void *block; /* NULL if the problem is not eligible, or turned out not to be */
    size_t bytes;
    psc_interior *interior;
    psc_interior_problem problem;
    int32_t *starts, *indices;
    double *values, *bounds;
    double *x, *y, *weights, *knees;
} psc_direct;

void psc_direct_init(psc_direct *direct, psc_run *run);

/* The cost of a step, in floating-point operations; infinite if there can be none. The first call
 * analyses the problem. */
double psc_direct_cost(psc_direct *direct, const psc_run *run);

/* Aims at the user's penalty, or else at a verdict on feasibility. */
void psc_direct_start(psc_direct *direct, const psc_run *run, bool for_penalty);

/* Leaves a new x and y. False if this was the last step. */
bool psc_direct_step(psc_direct *direct, psc_run *run);

#endif
