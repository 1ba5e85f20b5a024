/* Puts an interior point exactly on the sides and kinks that look active. */
#ifndef PSC_DIRECT_ROUND_H
#define PSC_DIRECT_ROUND_H

#include "methods/direct_state.h"

/* Writes direct's rounded_x, which is inside the domain, for the last step. */
void psc_direct_round(psc_direct *direct, const psc_run *run);

#endif
