/* Basis pursuit denoising: the least L1 term in a box, subject to |violation| <= noise_level.
 *
 * A search over fits solves one problem for each multiplier. This takes proximal gradient steps on
 * penalty + price L1, and sets the price anew in each: to that at which the step's own quadratic
 * model lands on the level. So a step costs one pass, and zeros are exact. Its only verdict is a
 * proved one. Where it is slow it stalls, and leaves its point and multipliers to the search. */
#ifndef PSC_PURSUIT_H
#define PSC_PURSUIT_H

#include "methods/method.h"

extern const psc_method_type psc_pursuit;

/* Local. For a solve under a noise level, whose terms are in this release's layout. */
bool psc_suits_pursuit(const psc_options *options, const psc_matrix *matrix);

/* After the loop. Writes the sum, the multipliers and the bound that they prove. */
void psc_finish_pursuit(psc_run *run, psc_result *result);

#endif
