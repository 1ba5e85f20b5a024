/* The best point so far that meets the hard rows. On its way to them the method of multipliers may
 * raise the sum, as far as a function's pole, from where only this point leads back. */
#ifndef PSC_FIT_INCUMBENT_H
#define PSC_FIT_INCUMBENT_H

#include "fit/gap.h"

/* After each step. */
void psc_note_incumbent(psc_run *run);

/* Whether the incumbent lies clearly below `sum`, which then is no estimate of the least. */
bool psc_is_refuted(const psc_run *run, double sum);

/* Whether a fresh start had better be made from it than from the point. */
bool psc_prefers_incumbent(const psc_run *run);

/* Makes the incumbent the point's x. Evaluate afterwards. */
void psc_return_to_incumbent(psc_run *run);

#endif
