/* A call whose options name a set for A x. Collective.
 *
 * evaluation/target.h serves any set. But A x is in a ball when the residual about its centre is
 * within the radius, and rows with bounds have faster passes and second-order steps. So where a
 * ball must hold, those rows go first, with the radius as their noise level. */
#ifndef PSC_WITHIN_H
#define PSC_WITHIN_H

#include "solver/series.h"

void psc_answer_within(psc_series *series, psc_question asked, psc_result *result);

#endif
