/* The limited-memory BFGS model, restricted to the variables that are free now. */
#ifndef PSC_HISTORY_H
#define PSC_HISTORY_H

#include "domains/domain.h"

enum { PSC_MAX_PAIRS = 128 };

/* A move s and the change y of the gradient, both in the metric's units. */
typedef struct psc_pair {
    double *s, *y;
    double sy, ss, yy;
} psc_pair;

typedef struct psc_history {
    psc_space space;
    int cheap, capacity, count; /* `cheap` pairs cost a small part of a pass */
    int64_t added;
    double *storage;
    psc_pair pairs[PSC_MAX_PAIRS]; /* newest first */
} psc_history;

/* `nonzeros` measures the cost of a pass, and is the same on every rank. */
void psc_history_init(psc_history *history, psc_space space, double nonzeros, bool low_memory,
                      psc_arena *arena);
void psc_history_clear(psc_history *history);

/* Records the move from (old_x, old_g) to (x, g), and makes the latter the old ones. */
void psc_history_add(psc_history *history, psc_metric metric, const double *x, const double *g,
                     double *old_x, double *old_g);

/* q <- H q, for q that is zero where `free` is; `free` is NULL if nothing is pinned. False, with q
 * unchanged, if no pair has curvature. */
bool psc_history_apply(const psc_history *history, const double *free, double *q);

#endif
