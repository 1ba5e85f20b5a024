/* Whether the quadratic forms are convex. A Krylov run from a random vector meets a direction of
 * negative curvature if there is one: certainly with few variables, and otherwise if it is not
 * slight beside the rest. */
#ifndef PSC_FIT_CONVEXITY_H
#define PSC_FIT_CONVEXITY_H

#include "fit/krylov.h"

/* Records an error if one is not. `room` has two vectors. */
void psc_check_convexity(psc_run *run, psc_krylov *krylov, double *const room[2]);

#endif
