#include "interior/spans.h"

#include "interior/tuning.h"
#include "support/parallel.h"

enum { SPAN_NODES = 256, SPANS_A_TASK = PSC_NODES_A_TASK / SPAN_NODES };

void psc_spans_init(psc_spans *self, int32_t nodes, int threads, psc_arena *arena) {
    *self = (psc_spans){psc_take(arena, nodes / SPAN_NODES + 2, sizeof(psc_span)), 0, threads};
}

void psc_cut_spans(psc_spans *self, int32_t columns, int32_t nodes) {
    self->count = 0;
    for (int32_t begin = 0, end; begin < nodes; begin = end) {
        end = (int32_t)psc_min_count(begin + SPAN_NODES, begin < columns ? columns : nodes);
        self->each[self->count++] = (psc_span){begin, end, begin >= columns};
    }
}

typedef struct sweep {
    const psc_spans *spans;
    psc_span_fn *run;
    const void *context;
} sweep;

static void sweep_task(const void *context, int task) {
    const sweep *s = context;
    for (int32_t k = task * SPANS_A_TASK; k < (task + 1) * SPANS_A_TASK && k < s->spans->count;
         k++) {
        s->spans->each[k].tally = (psc_tally){0};
        s->run(s->context, &s->spans->each[k]);
    }
}

psc_tally psc_sweep_spans(const psc_spans *self, psc_span_fn *run, const void *context) {
    psc_tally all = {0};
    psc_share_tasks(self->threads, (self->count + SPANS_A_TASK - 1) / SPANS_A_TASK, sweep_task,
                    &(sweep){self, run, context});
    for (const psc_span *span = self->each; span < self->each + self->count; span++)
        for (int k = 0; k < PSC_COUNT(all.sum); k++) {
            all.sum[k] += span->tally.sum[k];
            all.peak[k] = psc_max(span->tally.peak[k], all.peak[k]);
        }
    return all;
}
