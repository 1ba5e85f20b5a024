/* L1 terms in a fit. In a box, each step of the descent stays in one orthant about their kinks,
 * where they are linear. A variable at a kink is given the side that its slope points to. */
#ifndef PSC_FIT_ORTHANT_H
#define PSC_FIT_ORTHANT_H

#include "fit/gap.h"

/* Local. Sets the descent's domain; or, outside a box, makes the kinks smooth. */
void psc_orthant_init(psc_run *run);

/* Before each use of the descent. Corrects the point's gradient to the chosen sides. */
void psc_choose_orthant(psc_run *run);

/* Smoothed kinks and interior points hold a variable only nearly. This puts it there, if the point stays optimal. */
void psc_snap_to_kinks(psc_run *run);

#endif
