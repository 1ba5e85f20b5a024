#define _DEFAULT_SOURCE
#include "support/parallel.h"

#if defined(_OPENMP) && defined(__linux__)
#include <pthread.h>

/* GNU OpenMP hangs in a forked child that inherits a thread pool, so the pool is ended before each
 * fork. A runtime too old for that leaves children on one thread. Written in fork handlers only. */
extern int omp_pause_resource_all(int kind) __attribute__((weak));
extern int kmp_get_blocktime(void) __attribute__((weak));
static _Thread_local bool pool_ended;
static bool pool_is_broken;

static void before_fork(void) {
    enum { SOFT_PAUSE = 1 };
    bool survives_fork = kmp_get_blocktime != NULL; /* LLVM's and Intel's runtimes do */
    pool_ended = survives_fork || (!pool_is_broken && omp_pause_resource_all &&
                                   omp_pause_resource_all(SOFT_PAUSE) == 0);
}

static void in_child(void) {
    pool_is_broken = !pool_ended;
}

__attribute__((constructor)) static void watch_forks(void) {
    (void)pthread_atfork(before_fork, NULL, in_child);
}
#else
static const bool pool_is_broken = false;
#endif

void psc_run_tasks(int tasks, psc_task_fn *run, const void *context) {
    int task;
    if (tasks == 1 || pool_is_broken) {
        for (task = 0; task < tasks; task++)
            run(context, task);
        return;
    }
#ifdef _OPENMP
#pragma omp parallel for schedule(static, 1) num_threads(tasks)
#endif
    for (task = 0; task < tasks; task++)
        run(context, task);
}

enum { CHUNK = 2048, MAX_CHUNKS = 256, CHUNKS_PER_THREAD = 2 };

typedef struct sweep {
    psc_chunk_fn *run;
    const void *context;
    int64_t length, chunk_length;
    int chunks, tasks;
    psc_totals *totals;
} sweep;

static void sweep_task(const void *context, int task) {
    const sweep *s = context;
    for (int c = s->chunks * task / s->tasks; c < s->chunks * (task + 1) / s->tasks; c++) {
        psc_totals totals = {.peak = -INFINITY};
        int64_t begin = c * s->chunk_length;
        s->run(s->context, begin, psc_min_count(begin + s->chunk_length, s->length), &totals);
        s->totals[c] = totals;
    }
}

psc_totals psc_sweep(int threads, int64_t length, psc_chunk_fn *run, const void *context) {
    psc_totals all = {.peak = -INFINITY}, each[MAX_CHUNKS];
    if (length <= CHUNK) {
        run(context, 0, length, &all);
        return all;
    }
    sweep s = {run, context, length, .totals = each};
    s.chunk_length = CHUNK * (1 + (length - 1) / (CHUNK * MAX_CHUNKS));
    s.chunks = (int)(1 + (length - 1) / s.chunk_length);
    s.tasks = s.chunks >= CHUNKS_PER_THREAD * psc_min_count(threads, 8)
                  ? (int)psc_min_count(threads, s.chunks)
                  : 1;
    psc_run_tasks(s.tasks, sweep_task, &s);
    for (int c = 0; c < s.chunks; c++) {
        for (int k = 0; k < PSC_COUNT(all.sum); k++)
            all.sum[k] += each[c].sum[k];
        all.peak = psc_max(each[c].peak, all.peak);
    }
    return all;
}
