#include "support/parallel.h"

#include "support/crew.h"

void psc_share_tasks(int threads, int tasks, psc_task_fn *run, const void *context) {
    if (threads > 1 && tasks > 1 && psc_run_with_crew(threads, tasks, run, context))
        return;
    for (int task = 0; task < tasks; task++)
        run(context, task);
}

void psc_run_tasks(int tasks, psc_task_fn *run, const void *context) {
    psc_share_tasks(tasks, tasks, run, context);
}

enum { CHUNK = 2048, MAX_CHUNKS = 256, FEWEST_SHARED_CHUNKS = 4 };

typedef struct sweep {
    psc_chunk_fn *run;
    const void *context;
    int64_t length, chunk_length;
    psc_totals *totals;
} sweep;

static void sweep_chunk(const void *context, int chunk) {
    const sweep *s = context;
    psc_totals totals = {.peak = -INFINITY};
    int64_t begin = chunk * s->chunk_length;
    s->run(s->context, begin, psc_min_count(begin + s->chunk_length, s->length), &totals);
    s->totals[chunk] = totals;
}

psc_totals psc_sweep(int threads, int64_t length, psc_chunk_fn *run, const void *context) {
    psc_totals all = {.peak = -INFINITY}, each[MAX_CHUNKS];
    if (length <= CHUNK) {
        run(context, 0, length, &all);
        return all;
    }
    sweep s = {run, context, length, .totals = each};
    s.chunk_length = CHUNK * (1 + (length - 1) / (CHUNK * MAX_CHUNKS));
    int chunks = (int)(1 + (length - 1) / s.chunk_length);
    psc_share_tasks(chunks < FEWEST_SHARED_CHUNKS ? 1 : threads, chunks, sweep_chunk, &s);
    for (int c = 0; c < chunks; c++) {
        for (int k = 0; k < PSC_COUNT(all.sum); k++)
            all.sum[k] += each[c].sum[k];
        all.peak = psc_max(each[c].peak, all.peak);
    }
    return all;
}
