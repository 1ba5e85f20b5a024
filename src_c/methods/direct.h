/* Offers a run's problem to the interior-point method, if it is small enough to factorise. */
#ifndef PSC_DIRECT_H
#define PSC_DIRECT_H

#include "methods/direct_problem.h"
#include "methods/direct_round.h"
#include "methods/direct_terms.h"
#include "methods/plan.h"

typedef enum psc_direct_stage { PSC_NOT_STARTED, PSC_RUNNING, PSC_FINISHED } psc_direct_stage;

/* With room for the objective, which may be NULL, and for that many dense rows of a model. Where
 * memory is short it makes do with less, or with none. Only the little that a small problem takes
 * can fail the arena. */
void psc_direct_reserve(psc_direct *direct, psc_run *run, const psc_objective *objective,
                        int64_t model_rows);

/* Whether a typical run of the interior-point method costs at most `budget`. Copies and analyses
 * the problem once that seems possible, for a small part of the budget. */
bool psc_direct_is_affordable(psc_direct *direct, psc_run *run, double budget);

/* Aims at the user's penalty plus the terms; with NULL, at a verdict on feasibility. */
void psc_direct_start(psc_direct *direct, const psc_run *run, const psc_direct_terms *terms);

/* Leaves a new x, inside the domain, and y. False if this was the last step. */
bool psc_direct_step(psc_direct *direct, psc_run *run);

#endif
