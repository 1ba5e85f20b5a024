/* The terms of an objective that the interior-point method takes as part of its problem: quadratic
 * forms, and L1 terms and total variation as term rows. */
#ifndef PSC_DIRECT_TERMS_H
#define PSC_DIRECT_TERMS_H

#include "methods/direct_state.h"

/* The objective may be NULL. */
psc_term_counts psc_count_terms(const psc_objective *objective);

/* Writes the term rows, with their bounds, weights and knees, and the sum of the forms. The rows
 * before them must be in place. Overwrites direct's x. */
void psc_copy_terms(psc_direct *direct);

/* After a step, writes the multipliers of an exact total variation: those of its rows over its
 * weight, which lie in [-1, 1]. `addend` is one of the reserved objective's. */
void psc_direct_flux(const psc_direct *direct, psc_addend *addend);

#endif
