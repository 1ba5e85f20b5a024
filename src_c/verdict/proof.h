/* The Farkas certificate. Collective. */
#ifndef PSC_VERDICT_PROOF_H
#define PSC_VERDICT_PROOF_H

#include "verdict/gap.h"

/* Judges the multipliers in the evidence's proof, and sets is_proved. */
void psc_try_proof(psc_evidence *evidence, const psc_plane *plane);

void psc_prove_by_empty_row(psc_evidence *evidence);
double psc_proof_radius(psc_evidence *evidence, const psc_point *point);

#endif
