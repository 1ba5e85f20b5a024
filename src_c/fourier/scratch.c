#include "fourier/scratch.h"

#include "support/parallel.h"

void psc_fft_scratch_init(psc_fft_scratch *scratch, int64_t length, int threads, psc_arena *arena) {
    *scratch = (psc_fft_scratch){threads, length};
    scratch->points = psc_take(arena, length, (size_t)threads * sizeof *scratch->points);
    scratch->is_taken = psc_take(arena, threads, sizeof *scratch->is_taken);
    for (int i = 0; scratch->is_taken && i < threads; i++)
        scratch->is_taken[i] = 0;
}

typedef struct lending {
    const psc_fft_scratch *scratch;
    psc_fft_task_fn *run;
    const void *context;
    int threads;
    int64_t tasks;
} lending;

/* No more tasks run at once than there are threads, so one part is free. Threads start on runs of
 * neighbouring tasks, and so mostly meet again the part that is in their cache. */
static void lend(const void *context, int task) {
    const lending *l = context;
    int64_t part = (int64_t)task * l->threads / l->tasks;
    while (PSC_EXCHANGE(l->scratch->is_taken + part, 1))
        part = (part + 1) % l->threads;
    l->run(l->context, task, l->scratch->points + part * l->scratch->length);
    PSC_EXCHANGE(l->scratch->is_taken + part, 0);
}

void psc_share_fft_tasks(const psc_fft_scratch *scratch, int64_t tasks, psc_fft_task_fn *run,
                         const void *context) {
    int64_t useful = psc_min_count(tasks, 1 + tasks * scratch->length / PSC_POINTS_WORTH_A_THREAD);
    lending l = {scratch, run, context, (int)psc_min_count(scratch->threads, useful), tasks};
    psc_share_tasks(l.threads, (int)tasks, lend, &l);
}
