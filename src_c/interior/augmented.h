/* The Newton system [P A^T; A -D], with positive diagonal P and D, solved to a given accuracy. */
#ifndef PSC_INTERIOR_AUGMENTED_H
#define PSC_INTERIOR_AUGMENTED_H

#include "ldl.h"

typedef struct {
    psc_graph graph;
    psc_ldl ldl;
    double *diagonal; /* P then -D, set by the caller */
    double *allowed;  /* the residual that is acceptable in each equation, set by the caller */
    double *residual, *magnitude;
} psc_augmented;

void psc_augmented_carve(psc_augmented *self, psc_arena *arena, int64_t nodes, int64_t nonzeros,
                         int64_t capacity);

void psc_augmented_factorise(psc_augmented *self);

/* Changes to double-double, for good, when refinement cannot reach the allowed residual. */
void psc_augmented_solve(psc_augmented *self, const double *right_side, double *solution);

#endif
