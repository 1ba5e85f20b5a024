/* An active-set method for small problems with soft rows, straight weights and no objective: least
 * squares with bounds. It is exact but for rounding, and works on a dense copy. */
#ifndef PSC_INTERIOR_ACTIVE_SET_H
#define PSC_INTERIOR_ACTIVE_SET_H

#include "dense/dense.h"
#include "interior/problem.h"

typedef struct psc_active_set psc_active_set;

/* Takes three arrays of at most `entries` doubles, and vectors. The caller checks the arena. */
psc_active_set *psc_active_set_create(int32_t rows, int32_t columns, int64_t entries,
                                      psc_dense dense, psc_arena *arena);

/* What it takes to free this many variables and rows from their bounds. */
double psc_active_set_cost(int32_t rows, int32_t columns, double freed);

/* Writes x and y as psc_interior_step does. Variables without bounds start from the given x. Takes
 * its cost from the budget, and returns false if that or the room runs out, or after a halt. */
bool psc_active_set_solve(psc_active_set *self, const psc_interior_problem *problem,
                          const double *weights, double *budget, double *x, double *y);

#endif
