/* Conjugate gradients for H d = b on some of the variables, for a positive semidefinite H. With few
 * variables every residual is kept orthogonal to all before it, so that the run ends at the exact
 * solution, however ill-conditioned H is. */
#ifndef PSC_FIT_KRYLOV_H
#define PSC_FIT_KRYLOV_H

#include "fit/state.h"

/* out = H in, zero outside the free variables. Returns false to end the run. */
typedef bool psc_hessian_fn(void *context, const double *in, double *out);

typedef struct psc_krylov {
    psc_space space;
    double *residual; /* b, set by the caller; zero outside the free variables */
    double *solution, *search, *product;
    int64_t capacity, order; /* of an exact run; and of this one, or 0 */
    double *basis;           /* `order` entries for each residual, and for one more */

    const double *free;
    int64_t products;
    double squares; /* of the residual */
    double gain;    /* b . d - d . H d / 2 */
} psc_krylov;

void psc_krylov_init(psc_krylov *self, const psc_run *run, psc_arena *arena);

/* `free` is 1 or 0 for each variable, and is borrowed. */
void psc_krylov_start(psc_krylov *self, const double *free);

/* One product. False once there is nothing left to gain. */
bool psc_krylov_step(psc_krylov *self, psc_hessian_fn *hessian, void *context);

/* What the run has cost, in entries read, if a product costs `product_work`. */
double psc_krylov_work(const psc_krylov *self, double product_work);

#endif
