/* The method of multipliers. A hard row's multiplier y shifts its bounds by y / stiffness, and the
 * weight of the shifted row is the next y. Total variation's kinks work the same way. */
#ifndef PSC_FIT_MULTIPLIERS_H
#define PSC_FIT_MULTIPLIERS_H

#include "fit/state.h"

/* NULL stands for zeros. Evaluate after the first; the second only sets tolerance_worth. */
void psc_set_multipliers(psc_run *run, const double *y);
void psc_weigh_tolerances(psc_run *run, const double *y);

/* Where no bound forces x to be anything, the default tolerances follow its size. */
void psc_follow_size(psc_run *run, const double *x);

/* What an update of the multipliers adds to L: the sum of (next y - y)^2 / (2 stiffness). */
double psc_dual_gain(const psc_run *run);

bool psc_round_is_over(const psc_run *run);

/* Updates the multipliers. False if that changed nothing that matters. */
bool psc_next_round(psc_run *run);

/* These evaluate the point anew, and are false after a halt. The second leaves its weights in the
 * workspace, and the third starts afresh from it with the multipliers y. */
bool psc_evaluate_again(psc_run *run, int requests);
bool psc_refresh_weights(psc_run *run);
bool psc_restart_rounds(psc_run *run, const double *y);

#endif
