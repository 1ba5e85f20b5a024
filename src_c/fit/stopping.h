/* When a descent has settled: when L at the point is within the tolerance of min L. That is proved
 * where the point's own multipliers give a bound so near. Elsewhere a forecast from the past falls
 * proposes it, and Newton's step on the face must find nothing more to gain. */
#ifndef PSC_FIT_STOPPING_H
#define PSC_FIT_STOPPING_H

#include "fit/bound.h"
#include "fit/face.h"
#include "fit/forecast.h"

typedef struct psc_stopping {
    psc_minorant *minorant;
    psc_face_search face;
    psc_forecast forecast;
    double linear_fall; /* what the slope could still gain; the least of the last steps */
    double share;       /* of the tolerance that the gap may use before the hard rows are met */
    int64_t near_since; /* the step since which the gap has looked closed; -1 if it is open */
    int64_t next_look;  /* the first step at which the face may be searched again, for a verdict */
    int64_t next_help;  /* and for its step alone */
    bool is_proved;
} psc_stopping;

void psc_stopping_start(psc_stopping *self, const psc_run *run);

/* After each step of the descent, with what L has gained by it and by new multipliers. */
void psc_record_step(psc_stopping *self, const psc_run *run, double fall);

/* Sets or clears is_settled. May move the point, and clears is_stuck if that gained. */
void psc_review_stop(psc_stopping *self, psc_run *run);

#endif
