/* Several solves and fits that count as one call: they share its limits, its callbacks and its
 * counts of work. Collective. */
#ifndef PSC_SERIES_H
#define PSC_SERIES_H

#include "solver/solver.h"

typedef enum psc_question {
    PSC_FEASIBILITY,
    PSC_FIT,
    PSC_BEST_FEASIBLE_POINT,
    PSC_PURSUIT /* see solver/pursuit.h */
} psc_question;

typedef struct psc_series {
    void (*answer)(psc_solver *solver, psc_run run, psc_question asked, psc_limits limits,
                   psc_result *result);
    psc_solver *solver;
    const psc_matrix *matrix;
    psc_run run; /* the options, control and memo of the whole call */
    psc_limits limits;

    int64_t iterations, evaluations, reports;
    double passes;
    double weight; /* of the rows in the run under way, if they have one in common */
    bool was_stopped;
    psc_status limit; /* PSC_UNSOLVED until a limit or a callback ends the series */
} psc_series;

/* Runs with the iterations that are left. False after an error. */
bool psc_series_run(psc_series *series, psc_question asked, psc_options options,
                    psc_result *result);

/* The figures of options.x0, also once the series has ended. False after an error. */
bool psc_series_evaluate(psc_series *series, psc_question asked, psc_options options,
                         psc_result *result);

static inline void psc_count_series(const psc_series *series, psc_result *result) {
    result->iterations = series->iterations;
    result->evaluations = series->evaluations;
    result->passes = series->passes;
}

static inline bool psc_series_goes_on(const psc_series *series) {
    return !series->run.control->error && !series->limit;
}

#endif
