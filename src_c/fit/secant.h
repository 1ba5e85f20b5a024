/* The curvature of the terms that are known by their gradient alone, from a difference of two:
 * y = gradient(z1) - gradient(z0) for s = z1 - z0. Both points are in the domain, beside the run's.
 *
 * A secant is made long enough for its energy s . y to matter to the verdict. A slope that does not
 * change sign within it then shows in Newton's step, however sharply the function bends at x. */
#ifndef PSC_FIT_SECANT_H
#define PSC_FIT_SECANT_H

#include "fit/gap.h"

typedef struct psc_secant {
    bool is_for_functions; /* and not for all terms that need secants */
    double energy;         /* the s . y to aim at */
    double *gradient;      /* at the run's point */
    double *s, *y;
} psc_secant;

static inline bool psc_needs_secants(const psc_addend *a) {
    return a->type->is_modelled || a->stiffness || a->term.kind == PSC_TERM_TOTAL_VARIATION;
}

void psc_secant_init(psc_secant *self, int64_t columns, psc_arena *arena);

/* For the run's point, which must not change while secants are taken. They use its trial. */
void psc_secant_start(psc_secant *self, psc_run *run, bool is_for_functions);

/* s is length * direction, as far as the domain allows. False where a function is not finite. */
bool psc_take_secant(psc_secant *self, psc_run *run, const double *direction, double length);

/* Adapts the length, up to `longest`, until s . y + known * length^2 is near the energy. Returns
 * it, or 0 if no secant was finite. */
double psc_fit_secant(psc_secant *self, psc_run *run, const double *direction, double length,
                      double longest, double known);

/* How far variable j may be moved in search of a curvature. */
double psc_secant_reach(const psc_secant *self, const psc_run *run, int64_t j);

#endif
