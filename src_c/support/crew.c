#include "support/crew.h"

#ifdef _OPENMP
#include <fenv.h>
#include <omp.h>

#include "support/control.h"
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
} seat;

/* Read only by a thread that holds a claimed task, so the caller is still waiting. */
typedef struct job {
    psc_task_fn *run;
    const void *context;
    fenv_t rounding; /* the caller's, so that it does not matter who takes a task */
} job;

typedef struct crew {
    psc_owned owned;
    int size; /* with the caller, whose seat is the first */
    psc_thread foreman;
    bool has_foreman, is_working;
    double credit, rest_until; /* see keep_account */
    job job;
    psc_atomic seats_in_use, seats_taken, has_begun, is_dismissed;
    char apart[CACHE_LINES];
    psc_atomic unfinished;
    seat seats[]; /* one more than `size`, for a foreman who takes no tasks */
} crew;

static size_t crew_bytes(int size) {
    return sizeof(crew) + (size_t)(size + 1) * sizeof(seat);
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
static void help(crew *c, int own) {
    psc_give_to_thread(&c->owned);
    if (psc_replace(&c->has_begun, false, true))
        psc_bell_ring(&c->seats[0].bell);
    while (!psc_load(&c->is_dismissed)) {
        int taken = own < psc_load(&c->seats_in_use) ? take_tasks(c, own) : 0;
        if (taken && psc_add(&c->unfinished, -taken) == taken)
            wake(&c->seats[0]);
        await(c, own, HELPER_SPIN);
    }
    psc_give_to_thread(NULL);
}

static void start_chain(void *context) {
    int *missing = context;
    psc_thread next = {start_chain, missing};
    if ((*missing)-- > 0 && psc_thread_start(&next))
        psc_thread_join(&next);
}

/* OpenMP ends the process if it cannot start a thread, so they are tried first. Near a limit, half
 * of the room is left to the host. */
static int threads_to_be_had(int wanted) {
    int missing = 2 * wanted;
    start_chain(&missing);
    return (2 * wanted - missing - 1) / 2;
}

static bool binds_threads(void) {
#if _OPENMP >= 201307
    return omp_get_proc_bind() != omp_proc_bind_false;
#else
    return false;
#endif
}

/* Where OpenMP binds threads, the foreman's place is the caller's, so it only sleeps there. */
static void lead(void *context) {
    crew *c = context;
    bool stands_by = binds_threads() && psc_give_to_thread(&c->owned);
    int members = 1 + threads_to_be_had(c->size - 2 + stands_by);
#pragma omp parallel num_threads(members)
    help(c, stands_by && psc_owned_by_thread() ? c->size : 1 + (int)psc_add(&c->seats_taken, 1));
}

static bool dismiss(psc_owned *owned) {
    crew *c = (crew *)owned;
    if (c->is_working) /* the process is ending or forking in the middle of a task */
        return false;
    psc_store(&c->is_dismissed, true);
    for (int k = 1; k <= c->size; k++)
        wake(&c->seats[k]);
    if (c->has_foreman && !psc_thread_join(&c->foreman))
        return false;
    for (int k = 0; k <= c->size; k++)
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
    *c = (crew){{dismiss}, size, {lead, c}, .credit = FIRST_CREDIT};
    for (int k = 0; k <= size; k++)
        psc_bell_init(&c->seats[k].bell);
    return c;
}

/* The host's limits hold as they would for a region opened here. */
static int allowed_threads(int threads) {
#if _OPENMP >= 200805
    if (omp_get_active_level() >= omp_get_max_active_levels())
        return 1;
    return (int)psc_min_count(threads, omp_get_thread_limit());
#else
    return omp_in_parallel() && !omp_get_nested() ? 1 : threads;
#endif
}

/* Intel's runtime warns of a fork while a region is open, so the crew leaves before one. That needs
 * locks which the runtime's own fork handler takes, so ours is added once the runtime has started.
 */
static bool start_foreman(crew *c) {
    if (!(c->has_foreman = psc_thread_start(&c->foreman))) {
        c->rest_until = psc_seconds() + LONGEST_REST;
        return false;
    }
    psc_bell_wait(&c->seats[0].bell);
    psc_release_before_forks();
    return true;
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
    crew *c = (crew *)psc_owned_by_thread();
    if ((c && c->is_working) || (threads = allowed_threads(threads)) < 2)
        return false;
    if (!c || c->size < threads)
        c = hire(c, threads);
    if (!c || psc_seconds() < c->rest_until || !(c->has_foreman || start_foreman(c)))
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
