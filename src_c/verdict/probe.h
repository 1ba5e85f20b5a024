/* A descent on the side, which looks for evidence that the method's own iterates do not give.
 *
 * It works on the move from its starting point, with the bounds shifted to match, so that rounding
 * is relative to the violation and not to the bounds. Every function here is collective. */
#ifndef PSC_PROBE_H
#define PSC_PROBE_H

#include "verdict/evidence.h"

typedef struct psc_probe {
    psc_evidence *evidence;
    psc_evaluator evaluator;
    psc_domain domain;
    psc_target target;
    psc_metric metric;
    psc_descent descent;
    psc_point point, trial;
    bool is_user_penalty;
    double *x; /* where it stands, in the caller's coordinates */
    double *origin, *lower, *upper, *domain_room[2];
} psc_probe;

void psc_probe_init(psc_probe *probe, psc_evidence *evidence, psc_arena *arena);

/* Minimises the user's penalty: for a proof, and for a bound on the least penalty. */
bool psc_probe_penalty(psc_probe *probe, const double *x);

/* Minimises the distances to rows widened by this share of their tolerances: for a point that meets
 * them all, or a proof that there is none. False for a target, whose rows cannot be treated apart.
 */
bool psc_probe_feasibility(psc_probe *probe, const double *x, double widening);

/* False once the probe can get no further. */
bool psc_probe_step(psc_probe *probe);

#endif
