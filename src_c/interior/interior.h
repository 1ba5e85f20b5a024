/* A primal-dual interior-point method, for ill-conditioned problems that can be factorised. */
#ifndef PSC_INTERIOR_H
#define PSC_INTERIOR_H

#include "dense/dense.h"
#include "interior/problem.h"

typedef struct psc_interior psc_interior;

typedef struct psc_interior_size {
    int32_t rows, columns;
    int32_t nonzeros;       /* of A, of P above its diagonal, and the pairs within cones */
    int32_t factor_entries; /* that there is room for */
    int32_t cones;
} psc_interior_size;

enum { PSC_FACTOR_ENTRY_BYTES = sizeof(int32_t) + 2 * sizeof(double) };

/* Takes about psc_interior_bytes, and touches next to none. The caller checks the arena. */
psc_interior *psc_interior_create(psc_interior_size size, psc_dense dense, psc_arena *arena);
double psc_interior_bytes(psc_interior_size size);

/* Orders and analyses a problem of that size. False after a halt, if the factor does not fit, or
 * once it is clear that a run would cost more than `budget`. Takes about a tenth of that. */
bool psc_interior_analyse(psc_interior *self, const psc_interior_problem *problem, double budget);

/* The cost of a typical step, and the least that the analysis could find for a factor with a dense
 * block of that width. It rises up to tenfold during a run that has to change to double-double
 * arithmetic. */
double psc_interior_cost(const psc_interior *self);
double psc_interior_least_cost(psc_interior_size size, double width);

/* Starts or restarts the method on a goal. With NULL, which needs a problem without term rows or a
 * form, the method chooses weights itself, to reach a feasible point or a Farkas vector soonest.
 * Must come before the first step. The row bounds are read here, and may change between starts if
 * free rows stay free. */
void psc_interior_start(psc_interior *self, const psc_interior_goal *goal);

/* Takes one step and writes finite x and y in the caller's units: x is inside its box, y_i > 0 only
 * where upper_i is finite and y_i < 0 only where lower_i is. The first step writes the starting
 * point. If the goal has no least value, x runs out along a ray. Returns false after a halt, once
 * no further progress is possible, and by step 200. */
bool psc_interior_step(psc_interior *self, double *x, double *y);

/* The mean product of a slack and its dual, in units in which it starts at about one. */
double psc_interior_complementarity(const psc_interior *self);

/* The sum of those products in the objective's units: the duality gap, once the equations hold. */
double psc_interior_gap(const psc_interior *self);

/* Moves the last step's x onto the bounds and kinks that look active, and writes no other entry. A
 * kink is a term row with one entry and no softness. The guess may be wrong at first. */
void psc_interior_round(const psc_interior *self, double *x);

#endif
