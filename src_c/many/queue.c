#include "many/queue.h"

#include <errno.h>

#include "many/tuning.h"
#include "support/parallel.h"

/* Each thread has its own errno. */
static const void *this_thread(void) {
    return &errno;
}

psc_halt psc_queue_poll(psc_queue *self) {
    if (this_thread() == self->caller && psc_poll(self->control))
        psc_store(&self->halt, self->control->pending);
    psc_halt halt = (psc_halt)psc_load(&self->halt);
    return !halt && self->deadline > 0 && psc_seconds() >= self->deadline ? PSC_HALT_TIME : halt;
}

static bool goes_on(psc_queue *self) {
    return psc_load(&self->next) < self->count && !psc_load(&self->is_closed) &&
           !psc_queue_poll(self);
}

/* A crew that rests leaves its caller alone for a whole job, which here could be the whole call. */
static void pause_if_alone(psc_queue *self) {
    if (self->workers > 1 && !psc_load(&self->helpers_seen) && psc_seconds() > self->ask_again_at)
        psc_store(&self->is_paused, true);
}

static void take_runs(psc_queue *self, int worker) {
    while (!psc_load(&self->is_paused) && goes_on(self)) {
        int64_t begin = psc_add(&self->next, self->run_length);
        int64_t end = psc_min_count(begin + self->run_length, self->count);
        if (begin < end && !self->run(self->context, worker, begin, end))
            psc_store(&self->is_closed, true);
        pause_if_alone(self);
    }
}

/* The last fits may be long, and would not hear of a cancellation while the caller slept. It waits
 * here only for work that is under way, as it would in the crew. */
static void listen_for_helpers(psc_queue *self) {
#ifdef _OPENMP
    while (self->control->cancel && psc_load(&self->helpers_busy) && !psc_queue_poll(self))
        psc_yield();
#else
    (void)self;
#endif
}

static void work(const void *context, int worker) {
    psc_queue *self = *(psc_queue *const *)context;
    if (this_thread() == self->caller) {
        take_runs(self, worker);
        listen_for_helpers(self);
        return;
    }
    psc_add(&self->helpers_seen, 1);
    psc_add(&self->helpers_busy, 1);
    take_runs(self, worker);
    psc_add(&self->helpers_busy, -1);
}

void psc_queue_run(psc_queue *self) {
    self->caller = this_thread();
    self->deadline = self->control->deadline;
    while (goes_on(self)) {
        self->ask_again_at = psc_seconds() + PSC_SECONDS_ALONE;
        psc_store(&self->is_paused, false);
        psc_store(&self->helpers_seen, 0);
        psc_run_tasks(self->workers, work, &self);
    }
}
