/* The minorant of the direct stage's x and y. */
#ifndef PSC_FIT_PRICED_H
#define PSC_FIT_PRICED_H

#include "fit/bound.h"
#include "methods/direct.h"

/* Kinks are bounded variable by variable, which needs the multipliers of a simplex's sums too.
 * Their terms are zero on the domain, so they are simply added. */
void psc_find_direct_minorant(psc_minorant *self, psc_run *run, const psc_direct *direct);

#endif
