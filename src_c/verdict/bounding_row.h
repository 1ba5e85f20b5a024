/* Rows with entries of one sign, such as rays and dose rows, cap variables that the box does not.
 * Their sum repairs multipliers whose slope runs towards an open side. Collective. */
#ifndef PSC_VERDICT_BOUNDING_ROW_H
#define PSC_VERDICT_BOUNDING_ROW_H

#include "verdict/gap.h"

/* Once; later calls do nothing. */
void psc_find_bounding_row(psc_evidence *evidence);

/* The multiple of the row that closes the upward slopes best; `repaired` gets the sum. */
double psc_repair_slopes(psc_evidence *evidence, const psc_plane *plane, psc_plane *repaired);

#endif
