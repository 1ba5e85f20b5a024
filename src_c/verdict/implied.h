/* Bounds on the variables that follow from single rows and the box. They can make a proof exact
 * whose slopes are zero only to rounding. */
#ifndef PSC_VERDICT_IMPLIED_H
#define PSC_VERDICT_IMPLIED_H

#include "verdict/state.h"

/* Narrows `box` to what the rows imply, keeping x inside. False where that is not available. */
bool psc_imply_box(psc_evidence *evidence, const double *x, psc_domain *box);

#endif
