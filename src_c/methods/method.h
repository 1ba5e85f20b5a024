/* A method turns one evaluated point into the next. A new one is a file with one psc_method_type,
 * and an entry in method.c. */
#ifndef PSC_METHOD_H
#define PSC_METHOD_H

#include "evaluation/target.h"
#include "verdict/probe.h"

typedef struct psc_method_type psc_method_type;

/* Everything that belongs to one solve. */
typedef struct psc_run {
    const psc_options *options;
    psc_control *control;
    const psc_options *tolerance_options; /* whose bounds set the default atol */
    psc_arena arena;
    psc_memo *memo;
    psc_workspace workspace;
    psc_space space;
    psc_tolerance tolerance;
    psc_domain domain;
    psc_screen screen;
    psc_evaluator evaluator;
    psc_metric metric;
    psc_point point, trial; /* `trial` is scratch between steps */
    psc_evidence evidence;
    psc_probe probe;
    const psc_method_type *method;
    void *state; /* the method's own */
    int64_t iteration;
    double enough;      /* stops it as a noise level does, but leaves it every kind of step */
    double side_cost;   /* of second-order steps; see plan.h */
    bool was_perturbed; /* superiorization moved the point before this step */
} psc_run;

typedef enum psc_method_trait {
    PSC_NEEDS_ROWS = 1 << 0,      /* no operator */
    PSC_SEQUENTIAL = 1 << 1,      /* visits rows itself: one process, no screening */
    PSC_NEEDS_BOX = 1 << 2,       /* projects in a metric of its own, or entry by entry */
    PSC_OWN_WEIGHTS = 1 << 3,     /* takes none from the user */
    PSC_NO_GRADIENT = 1 << 4,     /* its points have no g */
    PSC_DIVERGES = 1 << 5,        /* on an infeasible problem */
    PSC_SELF_SUFFICIENT = 1 << 6, /* never raises the penalty, and seeks its own evidence */
    PSC_NEEDS_SUMS = 1 << 7 /* of |A|, which an operator gives only if it has no negative entry */
} psc_method_trait;

struct psc_method_type {
    const char *name;
    int traits;
    size_t state_size;
    /* Local: checks its options and takes its memory, without touching it. May be NULL. */
    bool (*init)(psc_run *run);
    /* Collective, before the first evaluation. May be NULL. */
    void (*start)(psc_run *run);
    /* Collective. False, with the point unchanged, if the solve is halted or it cannot go on. */
    bool (*step)(psc_run *run);
    /* A method that minimises sets its own metric, and gives its own verdict. NULL for the rest. */
    psc_status (*claim)(const psc_run *run);
};

extern const psc_method_type psc_auto, psc_surrogate, psc_cq, psc_cimmino, psc_residual_selection,
    psc_sirt, psc_sart, psc_kaczmarz;

/* Local. Sets the run's state, and its method if it has none, or records why the options do not
 * suit it. */
bool psc_method_init(psc_run *run);

/* Collective. `start` sets the scale of the default atol if nothing else does. */
void psc_set_tolerance(psc_run *run, const double *start);

/* Evaluates the trial's x, which is in the domain, and makes it the point if all is finite. */
bool psc_accept_trial(psc_run *run);

/* The paper's operator (3): x <- P(x - mu step g). */
bool psc_paper_step(psc_run *run, double step);

/* The sums of |A|, which the solver keeps for later solves. The second is collective. */
const double *psc_absolute_row_sums(psc_run *run);
const double *psc_absolute_column_sums(psc_run *run);

/* Fills `order` with 0, 1, ... if `round` is 0, and shuffles it unless the seed is negative. */
void psc_next_order(int64_t *order, int64_t count, int64_t seed, int64_t round);

static inline bool psc_has_trait(const psc_run *run, psc_method_trait trait) {
    return (run->method->traits & (int)trait) != 0;
}

static inline bool psc_minimises(const psc_run *run) {
    return run->method->claim != NULL;
}

static inline int psc_usual_requests(const psc_run *run) {
    return psc_has_trait(run, PSC_NO_GRADIENT) ? 0 : PSC_GRADIENT;
}

static inline double psc_violation_of(const psc_run *run, int64_t row, double product) {
    return product -
           psc_clip(product, psc_at(run->options->lower, row), psc_at(run->options->upper, row));
}

#endif
