/* The cell about which views mirror each other. Both give NaN if memory runs out. */
#ifndef PSC_CT_MIRROR_H
#define PSC_CT_MIRROR_H

#include "ct/statistics.h"

/* Where `others` mirror `views` best. `mismatch` is the share of the variance that is left there.
 */
double psc_best_mirror(psc_sinogram views, psc_sinogram others, double *mismatch);

/* Where the mirror image completes even views of half a turn with the least visible seams. */
double psc_smoothest_turn(psc_sinogram whole, double air);

#endif
