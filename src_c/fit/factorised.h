/* The second-order steps of a fit, each taken when methods/plan.h finds it cheaper than the
 * descent. They work on the side, with the hard rows unshifted: the point follows them only where
 * it gains, and their multipliers bound the least sum. */
#ifndef PSC_FIT_FACTORISED_H
#define PSC_FIT_FACTORISED_H

#include "fit/dual.h"
#include "fit/runaway.h"
#include "fit/sequential.h"
#include "methods/columns.h"

typedef struct psc_factorised {
    psc_outlook outlook;
    double usual_steps;
    psc_columns columns;
    psc_direct direct;
    psc_dual dual;
    psc_sequential sequential; /* if the sum has a modelled term */
    psc_minorant *minorant;
    psc_runaway *runaway;
    psc_direct_stage stage;
    double bound;            /* from the fit's y */
    double budget;           /* with which it started */
    double polishing_budget; /* a run that costs less goes on to POLISH, for a few steps more */
    double allowed;          /* the gap, at the last iterate that was evaluated */
    double next_look;        /* the gap of the method at which the next one is */
    int extra_steps;         /* since the gap was closed */
} psc_factorised;

/* Local. Comes last, since it makes do with the memory that is left. */
void psc_factorised_init(psc_factorised *self, psc_run *run, psc_minorant *minorant,
                         psc_runaway *runaway, psc_secant *secant);

/* Starts the interior-point method if it is due. */
bool psc_factorised_is_running(psc_factorised *self, psc_run *run);

/* After the last step the fit is settled, or else ready for the descent to go on. False if the hard
 * rows may conflict, and are to be solved alone before the next step. */
bool psc_factorised_step(psc_factorised *self, psc_run *run);

/* The one try of Newton's method on the dual. False unless it settled the fit. */
bool psc_dual_step(psc_factorised *self, psc_run *run);

/* Newton's method on few columns, if it is due. False if that changed nothing. */
bool psc_columns_step(psc_factorised *self, psc_run *run);

/* Whether a second-order method may be due before the hard rows have been solved alone. */
bool psc_factorised_goes_first(psc_factorised *self, psc_run *run);

#endif
