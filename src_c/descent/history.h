/* The limited-memory BFGS model, restricted to the variables that are free now. Long vectors are
 * kept in float32: reading them is most of its cost, and a direction needs few digits. */
#ifndef PSC_HISTORY_H
#define PSC_HISTORY_H

#include "descent/newton.h"

enum { PSC_MAX_PAIRS = 128 };

/* A move s and the change y of the gradient, in the metric and divided by a common factor. */
typedef struct psc_pair {
    void *s, *y;
    double sy, ss, yy;
} psc_pair;

typedef struct psc_history {
    psc_space space;
    const struct psc_pair_kernels *kernels;
    int cheap, capacity, count; /* `cheap` pairs cost a small part of a pass */
    int64_t added;
    char *storage;
    void *q, *free;                /* in the pairs' type */
    psc_pair pairs[PSC_MAX_PAIRS]; /* newest first */
} psc_history;

typedef struct psc_step {
    psc_metric metric;
    const double *x, *g;
    double *old_x, *old_g;
    double slope; /* the size of the old gradient */
} psc_step;

/* `nonzeros` measures the cost of a pass, and is the same on every rank. */
void psc_history_init(psc_history *history, psc_space space, double nonzeros, bool low_memory,
                      psc_arena *arena);
void psc_history_clear(psc_history *history);

/* Records the move from the old x and g to the new, and makes the latter the old ones. Beside a
 * Newton model, only the cheap pairs pay. */
void psc_history_add(psc_history *history, psc_step step, bool has_newton_model);

/* q <- H q, for q of about the size `slope` that is zero where `free` is. H starts from the Newton
 * model if that is ready. False, with q unchanged, if no pair has curvature. */
bool psc_history_apply(const psc_history *history, psc_newton *newton, const double *free,
                       bool has_pinned, double slope, double *q, double *scratch);

#endif
