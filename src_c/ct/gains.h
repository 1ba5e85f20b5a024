/* Uneven gains of the cells, which make rings. */
#ifndef PSC_CT_GAINS_H
#define PSC_CT_GAINS_H

#include "ct/statistics.h"

/* Subtracts each cell's own offset, if they stand out from the noise. Returns their deviation, or
 * 0. */
double psc_even_gains(psc_sinogram data, double center, psc_room room);

#endif
