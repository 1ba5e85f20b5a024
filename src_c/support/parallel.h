/* The only way to use threads. Work is cut into tasks whose results do not depend on which thread
 * runs them, so any number of helpers, or none, gives the same bits. No task may wait for another.
 */
#ifndef PSC_PARALLEL_H
#define PSC_PARALLEL_H

#include "support/base.h"

enum { PSC_MAX_THREADS = 1024 };

typedef void psc_task_fn(const void *context, int task);

/* Up to `threads` threads each start on a run of neighbouring tasks, then take what is left. */
void psc_share_tasks(int threads, int tasks, psc_task_fn *run, const void *context);

/* As many threads as tasks. */
void psc_run_tasks(int tasks, psc_task_fn *run, const void *context);

typedef struct psc_totals {
    double sum[4];
    double peak; /* starts at -INFINITY */
} psc_totals;

/* A sweep over [0, length) in chunks that depend on the length alone. Ranks with different thread
 * counts therefore keep identical copies of x. */
typedef void psc_chunk_fn(const void *context, int64_t begin, int64_t end, psc_totals *totals);
psc_totals psc_sweep(int threads, int64_t length, psc_chunk_fn *run, const void *context);

#endif
