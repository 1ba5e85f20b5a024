/* One solve, from options to result. Collective unless marked otherwise. */
#ifndef PSC_SOLVER_H
#define PSC_SOLVER_H

#include "methods/method.h"
#include "objectives/superiorize.h"

/* Looks after the methods that may wander, diverge or settle somewhere else. */
typedef struct psc_monitor {
    double *best_x, best_penalty;
    int64_t best_iteration;
    double *checkpoint_x, checkpoint_penalty;
    int64_t next_checkpoint, next_probe;
    bool has_given_up;
} psc_monitor;

typedef struct psc_session {
    psc_run run;
    psc_monitor monitor;
    psc_superiorizer superiorizer;
    bool is_first_stage; /* of a fit, whose second stage reports the feasible point */
    bool is_for_figures; /* it will not iterate, so its objective need not be finite */
    bool wants_exact_progress;
    psc_screen observer_screen; /* a safe one, where that of the run guesses */
    double last_penalty;
    int slow_iterations; /* in a row */
} psc_session;

typedef struct psc_limits {
    double deadline;
    psc_cancel_fn cancel;
    void *cancel_context;
} psc_limits;

/* A fit: a solve of the hard rows, if there are any, and then the minimisation. */
typedef struct psc_stages {
    psc_session hard, minimising;
    psc_options options, hard_options;
    double *start; /* room for a default x0 */
} psc_stages;

/* Local. Checks the options and takes all the memory of the solve. `violation` may be NULL. */
bool psc_session_init(psc_session *session, psc_matrix *matrix, double *violation);

/* Evaluates the start. */
bool psc_session_start(psc_session *session);

/* Iterates to the end, and leaves the final point evaluated on all rows. */
psc_status psc_iterate(psc_session *session, psc_limits limits);

/* Local. Why a run ended without a verdict, as a sentence. */
const char *psc_reason_for(psc_status status);

/* The first is the verdict and its proof; the second is x and what describes it. */
void psc_write_verdict(psc_run *run, psc_status status, psc_result *result);
void psc_write_figures(psc_run *run, psc_result *result);

/* Replaces the message of a fit that is optimal. `met` is the sentence on its constraints. */
void psc_describe_optimum(const char *met, bool is_proved, psc_result *result);

/* As for a session. `minimising.run` comes with its options, control and memo. */
bool psc_stages_init(psc_stages *stages, psc_matrix *matrix, bool all_are_hard, double *violation);
psc_status psc_run_stages(psc_stages *stages, psc_limits limits);
void psc_write_stages(psc_stages *stages, psc_status status, psc_result *result);

void psc_monitor_init(psc_monitor *monitor, psc_run *run); /* local */
void psc_monitor_iteration(psc_monitor *monitor, psc_run *run);

/* Looks for evidence, within a budget of steps, without moving the point. */
void psc_monitor_probe(psc_run *run, const double *x, int64_t budget);

/* Whether the best point, and not the last, is the answer of a run that ends this way. */
bool psc_prefers_best(const psc_monitor *monitor, const psc_run *run, psc_status status);

/* With terms the level is a constraint, and no reason to stop. */
static inline bool psc_is_at_noise_level(const psc_run *run) {
    double level = run->options->term_count ? 0 : fmax(run->options->noise_level, run->enough);
    return level > 0 && sqrt(run->point.summary.squares) <= level;
}

#endif
