/* One solve, from options to result. Collective unless marked otherwise. */
#ifndef PSC_SOLVER_H
#define PSC_SOLVER_H

#include "methods/method.h"
#include "objectives/superiorize.h"

/* Looks after the methods that may wander, diverge or settle somewhere else. */
typedef struct psc_watch {
    double *best_x, best_penalty;
    int64_t best_iteration;
    double *checkpoint_x, checkpoint_penalty;
    int64_t next_checkpoint, next_probe;
    bool has_given_up;
} psc_watch;

typedef struct psc_session {
    psc_run run;
    psc_watch watch;
    psc_superiorizer superiorizer;
    bool wants_exact_progress;
    psc_screen observer_screen; /* a safe one, where that of the run guesses */
    double last_penalty;
    int slow_iterations; /* in a row */
} psc_session;

/* Local. Checks the options and takes all the memory of the solve. `violation` may be NULL. */
bool psc_session_init(psc_session *session, psc_matrix *matrix, double *violation);

/* Evaluates the start. */
bool psc_session_start(psc_session *session);

/* Iterates to the end, and leaves the final point evaluated on all rows. */
psc_status psc_iterate(psc_session *session);

void psc_write_result(psc_session *session, psc_status status, psc_result *result);

void psc_watch_init(psc_watch *watch, psc_run *run); /* local */
void psc_watch_iteration(psc_watch *watch, psc_run *run);

/* Looks for evidence, within a budget of steps, without moving the point. */
void psc_watch_probe(psc_run *run, const double *x, int64_t budget);

/* Whether the best point, and not the last, is the answer of a run that ends this way. */
bool psc_prefers_best(const psc_watch *watch, const psc_run *run, psc_status status);

static inline bool psc_is_at_noise_level(const psc_run *run) {
    return run->options->noise_level > 0 &&
           sqrt(run->point.summary.squares) <= run->options->noise_level;
}

#endif
