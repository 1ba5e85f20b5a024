/* Hands runs of problems to threads, in rising order, and carries a halt from the calling thread,
 * which alone may call the cancel callback, to the others. */
#ifndef PSC_MANY_QUEUE_H
#define PSC_MANY_QUEUE_H

#include "support/control.h"
#include "support/system.h"

/* No two threads have the same `worker` at once. False closes the queue; runs that were claimed,
 * which include all earlier ones, still end. */
typedef bool psc_run_fn(void *context, int worker, int64_t begin, int64_t end);

typedef struct psc_queue {
    psc_run_fn *run;
    void *context;
    int64_t count, run_length;
    int workers;
    psc_control *control; /* the calling thread's, with the call's limits */

    const void *caller;
    double deadline, ask_again_at;
    psc_atomic next, halt, is_closed, is_paused, helpers_seen, helpers_busy;
} psc_queue;

/* Returns once every problem was run, the queue was closed, or there is a halt. */
void psc_queue_run(psc_queue *self);

/* Why work should end, if it should. For any thread within a run. */
psc_halt psc_queue_poll(psc_queue *self);

#endif
