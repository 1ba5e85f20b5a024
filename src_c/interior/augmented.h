/* The Newton system [P + C, A^T; A, -D], with positive diagonal C and D, solved to a given
 * accuracy. */
#ifndef PSC_INTERIOR_AUGMENTED_H
#define PSC_INTERIOR_AUGMENTED_H

#include "interior/ldl.h"

typedef struct {
    psc_graph graph;
    psc_ldl ldl;
    double *diagonal; /* of P + C, then -D, set by the caller */
    double *floors;   /* C, then -D, set by the caller */
    double *allowed;  /* the residual that is acceptable in each equation, set by the caller */
    double *residual, *magnitude;
} psc_augmented;

void psc_augmented_init(psc_augmented *self, int32_t nodes, int64_t nonzeros, int32_t capacity,
                        psc_dense dense, psc_arena *arena);

/* After a halt, both of these return soon and leave nothing of use. */
void psc_augmented_factorise(psc_augmented *self);

/* Changes to double-double, for good, when refinement cannot reach the allowed residual. */
void psc_augmented_solve(psc_augmented *self, const double *right_side, double *solution);

#endif
