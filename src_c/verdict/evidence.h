/* What is known about infeasibility: a proof, and a lower bound on the least penalty.
 * docs/certificates.md derives both. Every function here is collective. */
#ifndef PSC_EVIDENCE_H
#define PSC_EVIDENCE_H

#include "verdict/bounding_row.h"
#include "verdict/proof.h"

void psc_evidence_init(psc_evidence *evidence, psc_evaluator *user, const psc_domain *domain,
                       psc_metric metric, double penalty_rtol, psc_arena *arena);

/* Learns from an evaluated point, whose place in the caller's coordinates is `x`. */
void psc_observe(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                 const double *x, psc_metric metric, bool is_user_penalty);

/* The same for the user's point in each iteration, of which a long run judges only some. */
void psc_observe_iterate(psc_evidence *evidence, const psc_point *point, bool is_user_penalty);

/* Learns from multipliers that were found some other way. One process only. */
void psc_observe_multipliers(psc_evidence *evidence, double *y, const psc_point *point);

/* Whether the user's point is shown to have the least penalty. */
bool psc_is_settled(const psc_evidence *evidence, const psc_point *point);

#endif
