/* A sum that falls for ever. The sum is convex, so a far point with a lower sum shows that it falls
 * all the way there. Once x has grown several times over, it leaps on along its last move. */
#ifndef PSC_FIT_RUNAWAY_H
#define PSC_FIT_RUNAWAY_H

#include "fit/state.h"
#include "methods/direct.h"

typedef struct psc_runaway {
    bool is_started, is_certain;
    double yardstick; /* the size of the start and of the data, at least 1; infinite in a bounded
                         domain */
    double *anchor, anchor_size;
} psc_runaway;

void psc_runaway_start(psc_runaway *self, psc_run *run); /* later calls do nothing */

/* After each move of the point. Sets may_be_on_ray and is_far_out. */
void psc_follow_runaway(psc_runaway *self, psc_run *run);

bool psc_has_run_away(const psc_runaway *self, const psc_run *run);

/* Whether, but for rounding, the direct stage's goal falls for ever in the direction of its x. */
bool psc_is_ray(const psc_run *run, const psc_direct *direct);

#endif
