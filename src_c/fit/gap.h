/* How far from its least value the sum of an optimal point may be. */
#ifndef PSC_FIT_GAP_H
#define PSC_FIT_GAP_H

#include "fit/state.h"

/* No relative tolerance can be met where the least sum is zero, so this much counts as none. */
double psc_negligible_gap(const psc_run *run, const psc_point *point);

double psc_allowed_gap(const psc_run *run, const psc_point *point);

/* After each move of the run's point. */
void psc_note_size(const psc_run *run);

/* Whether the run's point is optimal, given what is known of the least sum. */
bool psc_is_optimal(const psc_run *run);

/* With float32 products, the sum changes by w . error when it is read again. Otherwise zero. */
double psc_float32_noise(const psc_run *run);

#endif
