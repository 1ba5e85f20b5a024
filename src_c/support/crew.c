#include "support/crew.h"

#ifdef _OPENMP
#include <fenv.h>

#include "support/control.h"
#include "support/openmp.h"
#include "support/system.h"

/* In seconds. A helper stays awake through the serial steps of an iteration. */
#define HELPER_SPIN 5e-4
#define CALLER_SPIN 5e-5
#define FIRST_CREDIT 2e-3
#define MOST_CREDIT 2e-2
#define LONGEST_REST 0.5

enum { REST_PER_LOSS = 16, CACHE_LINES = 128 };

/* Each thread starts on the same part of every job, which is then still in its cache. */
typedef struct seat {
    char apart[CACHE_LINES];
    psc_atomic tasks; /* unclaimed: the first in the low half, the end in the high half */
    psc_atomic is_asleep;
    psc_bell bell;
    struct crew *crew;
    psc_thread helper;
} seat;

/* Read only by a thread that holds a claimed task, so the caller is still waiting. */
typedef struct job {
    psc_task_fn *run;
    const void *context;
    fenv_t rounding; /* the caller's, so that it does not matter who takes a task */
} job;

typedef struct crew {
    psc_owned owned;
    int size;    /* with the caller, whose seat is the first */
    int helpers; /* on the next seats. Those beyond stay empty */
    bool is_working;
    double credit, rest_until; /* see keep_account */
    job job;
    psc_atomic seats_in_use, is_dismissed;
    char apart[CACHE_LINES];
    psc_atomic unfinished;
    seat seats[];
} crew;

static size_t crew_bytes(int size) {
    return sizeof(crew) + (size_t)size * sizeof(seat);
}

static bool has_tasks(int64_t tasks) {
    return (tasks & INT32_MAX) < tasks >> 32;
}

/* Returns -1 if there is none. */
static int claim(seat *from) {
    for (int64_t tasks; has_tasks(tasks = psc_load(&from->tasks));)
        if (psc_replace(&from->tasks, tasks, tasks + 1))
            return (int)(tasks & INT32_MAX);
    return -1;
}

/* Runs the tasks of one seat, then those left on the others. Returns how many. */
static int take_tasks(crew *c, int own) {
    int taken = 0, seats = (int)psc_load(&c->seats_in_use);
    for (int k = 0; k < seats; k++)
        for (int task; (task = claim(&c->seats[(own + k) % seats])) >= 0;) {
            if (taken++ == 0 && own > 0)
                fesetenv(&c->job.rounding);
            c->job.run(c->job.context, task);
        }
    return taken;
}

static void wake(seat *s) {
    if (psc_load(&s->is_asleep) && psc_replace(&s->is_asleep, true, false))
        psc_bell_ring(&s->bell);
}

static bool is_needed(crew *c, int own) {
    if (own == 0)
        return psc_load(&c->unfinished) == 0;
    return has_tasks(psc_load(&c->seats[own].tasks)) || psc_load(&c->is_dismissed);
}

/* Spins, then sleeps until is_needed or woken. A helper that spins gives way to any other thread.
 */
static void await(crew *c, int own, double spin) {
    seat *s = &c->seats[own];
    for (double until = psc_seconds() + spin; psc_seconds() < until;) {
        for (int look = 0; look < 32; look++, psc_pause())
            if (is_needed(c, own))
                return;
        if (own > 0)
            psc_yield();
    }
    psc_store(&s->is_asleep, true);
    if (!is_needed(c, own) || !psc_replace(&s->is_asleep, true, false))
        psc_bell_wait(&s->bell);
}

/* A helper owns the crew while it is one, so that a task which shares tasks finds it working. */
static void help(void *context) {
    crew *c = ((seat *)context)->crew;
    int own = (int)((seat *)context - c->seats);
    psc_give_to_thread(&c->owned);
    while (!psc_load(&c->is_dismissed)) {
        int taken = own < psc_load(&c->seats_in_use) ? take_tasks(c, own) : 0;
        if (taken && psc_add(&c->unfinished, -taken) == taken)
            wake(&c->seats[0]);
        await(c, own, HELPER_SPIN);
    }
    psc_give_to_thread(NULL);
}

/* Stops at the first that the system refuses. */
static void start_helpers(crew *c, int wanted) {
    for (; c->helpers < wanted; c->helpers++) {
        seat *s = &c->seats[c->helpers + 1];
        s->crew = c;
        s->helper = (psc_thread){help, s};
        if (!psc_thread_start(&s->helper))
            return;
    }
}

/* False if one may still be running. */
static bool end_helpers(crew *c) {
    psc_store(&c->is_dismissed, true);
    for (int k = 1; k <= c->helpers; k++)
        wake(&c->seats[k]);
    while (c->helpers > 0)
        if (!psc_thread_join(&c->seats[c->helpers--].helper))
            return false;
    psc_store(&c->is_dismissed, false);
    return true;
}

/* Near a limit on threads or address space, half of the room is left to the host. */
static bool recruit(crew *c) {
    psc_stay_loaded();
    start_helpers(c, c->size - 1);
    int half = (c->helpers + 1) / 2;
    if (c->helpers < c->size - 1 && end_helpers(c))
        start_helpers(c, half);
    for (int k = 1; k <= c->helpers && !psc_is_ending(); k++)
        psc_place_thread(&c->seats[k].helper, k, c->helpers + 1);
    if (c->helpers == 0)
        c->rest_until = psc_seconds() + LONGEST_REST;
    return c->helpers > 0;
}

static bool dismiss(psc_owned *owned) {
    crew *c = (crew *)owned;
    /* The process may end or fork in the middle of a task. */
    if (c->is_working || !end_helpers(c))
        return false;
    for (int k = 0; k < c->size; k++)
        psc_bell_destroy(&c->seats[k].bell);
    psc_unmap_pages(c, crew_bytes(c->size));
    return true;
}

/* Replaces the thread's crew, if it has one. */
static crew *hire(crew *old, int size) {
    crew *c = psc_map_pages(crew_bytes(size));
    if (!c)
        return NULL;
    if (!psc_give_to_thread(&c->owned)) {
        psc_unmap_pages(c, crew_bytes(size));
        return NULL;
    }
    if (old)
        dismiss(&old->owned);
    *c = (crew){{dismiss}, size, .credit = FIRST_CREDIT};
    for (int k = 0; k < size; k++)
        psc_bell_init(&c->seats[k].bell);
    return c;
}

/* A helper that loses its core in the middle of a task stalls the caller. Once that has cost more
 * than the help has saved, the caller works alone for many times the loss. */
static void keep_account(crew *c, double saved, double stalled, double now) {
    c->credit = psc_min(c->credit + saved - stalled, MOST_CREDIT);
    if (c->credit >= 0)
        return;
    c->rest_until = now + psc_min(REST_PER_LOSS * (FIRST_CREDIT - c->credit), LONGEST_REST);
    c->credit = FIRST_CREDIT;
}

static void post(crew *c, int seats, int tasks) {
    fegetenv(&c->job.rounding);
    psc_store(&c->unfinished, tasks);
    if (psc_load(&c->seats_in_use) != seats)
        psc_store(&c->seats_in_use, seats);
    for (int64_t k = seats; k-- > 0;) {
        psc_store(&c->seats[k].tasks, tasks * k / seats | tasks * (k + 1) / seats << 32);
        wake(&c->seats[k]);
    }
}

static void work(crew *c, int seats, int tasks) {
    double started = psc_seconds();
    post(c, seats, tasks);
    int taken = take_tasks(c, 0);
    double finished = psc_seconds(), busy = finished - started;
    psc_add(&c->unfinished, -taken);
    while (!is_needed(c, 0))
        await(c, 0, psc_clip(busy / 4, CALLER_SPIN, HELPER_SPIN));
    double now = psc_seconds();
    keep_account(c, taken ? busy / taken * (tasks - taken) : 0, now - finished, now);
}

bool psc_run_with_crew(int threads, int tasks, psc_task_fn *run, const void *context) {
    if (psc_is_ending())
        return false;
    crew *c = (crew *)psc_owned_by_thread();
    if ((c && c->is_working) || (threads = psc_allowed_threads(threads)) < 2)
        return false;
    if (!c || c->size < threads)
        c = hire(c, threads);
    if (!c || psc_seconds() < c->rest_until || !(c->helpers > 0 || recruit(c)))
        return false;
    c->job.run = run;
    c->job.context = context;
    c->is_working = true;
    work(c, (int)psc_min_count(threads, tasks), tasks);
    c->is_working = false;
    return true;
}
#else
bool psc_run_with_crew(int threads, int tasks, psc_task_fn *run, const void *context) {
    (void)threads, (void)tasks, (void)run, (void)context;
    return false;
}
#endif
