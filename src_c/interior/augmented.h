/* The Newton system [P + C, A^T; A, -D], with positive definite C and D, solved to a given
 * accuracy. Both are diagonal, but for the blocks of cones. */
#ifndef PSC_INTERIOR_AUGMENTED_H
#define PSC_INTERIOR_AUGMENTED_H

#include "interior/ldl.h"
#include "interior/tuning.h"

typedef struct {
    psc_graph graph;
    psc_ldl ldl;
    double *diagonal; /* of P + C, then -D, set by the caller */
    double *floors;   /* a diagonal below C, then one above -D, set by the caller */
    double *allowed;  /* the residual that is acceptable in each equation, set by the caller */
    double *residual, *correction;
} psc_augmented;

void psc_augmented_init(psc_augmented *self, int32_t nodes, int64_t nonzeros, int32_t capacity,
                        psc_dense dense, psc_arena *arena);

/* After a halt, all of these return soon and leave nothing of use. */
void psc_augmented_factorise(psc_augmented *self);

/* By the factor alone. */
void psc_augmented_solve(psc_augmented *self, const double *right_side, double *solution);

/* Brings that solution's residual within what is allowed, and returns whether it had to. Changes to
 * double-double, for good, when refinement cannot. */
bool psc_augmented_refine(psc_augmented *self, const double *right_side, double *solution);

#endif
