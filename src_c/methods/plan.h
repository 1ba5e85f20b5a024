/* The cost model that chooses between the descent and second-order steps, for `auto` and for fits.
 * Each kind of step knows its own cost from the problem's shape, and is taken if that is within the
 * budget: what the descent would still cost. Costs are times, in the operations of a sparse
 * product. They are counted, not measured, so a run does not depend on the machine's load. */
#ifndef PSC_PLAN_H
#define PSC_PLAN_H

#include "methods/method.h"
#include "methods/tuning.h"

/* How a descent's falls shrink from one period of steps to the next. */
typedef struct psc_outlook {
    int64_t steps, period, period_end;
    double fallen, last_fall; /* in this period; and by a step of the one before */
    double steps_to_come;     /* 0 until that is known */
} psc_outlook;

void psc_watch_descent(psc_outlook *self, double fall, double value);

double psc_pass_cost(const psc_run *run);

/* What the run has cost so far, and how a second-order step adds to it. */
double psc_run_cost(const psc_run *run);
void psc_count_cost(psc_run *run, double cost);

/* The most of three: `usual_steps`, which problems of its kind take; the steps that the outlook
 * foresees; and the descent so far, since a long one is likely to go on as long. */
double psc_descent_budget(const psc_outlook *self, const psc_run *run, double usual_steps);

/* For steps whose answer may turn out to be of no use. */
static inline double psc_budget_in_doubt(const psc_outlook *self, const psc_run *run) {
    return PSC_SLIGHT_COST + psc_descent_budget(self, run, 0) / PSC_OVERRUN;
}

#endif
