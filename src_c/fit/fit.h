/* A fit as a method of the solver's loop. state.h has the problem, and docs/fit.md the method. */
#ifndef PSC_FIT_H
#define PSC_FIT_H

#include "fit/proof.h"
#include "fit/scales.h"

extern const psc_method_type psc_fit_method;

/* Whether second-order steps are likely to end the fit, and so to show that the hard rows can be
 * met. With may_conflict set, the run stalls if they do not. */
bool psc_fit_goes_first(psc_run *run);

/* After the loop. Leaves the multipliers in the fit's y, and returns the bound that they prove, or
 * -INFINITY. `is_proved` tells whether that is within the tolerance. */
double psc_finish_fit(psc_run *run, psc_status status, bool *is_proved);

#endif
