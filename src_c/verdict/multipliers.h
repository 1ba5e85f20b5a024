/* Sums rows with multipliers y into one surrogate row. */
#ifndef PSC_VERDICT_MULTIPLIERS_H
#define PSC_VERDICT_MULTIPLIERS_H

#include "verdict/state.h"

/* Collective. Fills g and the sums from y. False if a multiplier belongs to an infinite bound. */
bool psc_weigh_multipliers(psc_evidence *evidence, psc_proof *proof);

#endif
