/* The nodes of an iterate in runs that stay in the first cache, so that several short loops over
 * one run read memory once. A run holds columns or rows, not both. */
#ifndef PSC_INTERIOR_SPANS_H
#define PSC_INTERIOR_SPANS_H

#include "support/arena.h"

typedef struct psc_tally {
    double sum[4], peak[4]; /* all start at zero */
} psc_tally;

typedef struct psc_span {
    int32_t begin, end;
    bool has_rows;
    unsigned sides; /* a bit for each kind of barrier that one of its nodes has */
    psc_tally tally;
} psc_span;

typedef struct psc_spans {
    psc_span *each;
    int32_t count;
    int threads;
} psc_spans;

typedef void psc_span_fn(const void *context, psc_span *span);

/* Takes room, which psc_cut_spans fills. */
void psc_spans_init(psc_spans *self, int32_t nodes, int threads, psc_arena *arena);
void psc_cut_spans(psc_spans *self, int32_t columns, int32_t nodes);

/* Threaded. The tallies are summed in the order of the spans. */
psc_tally psc_sweep_spans(const psc_spans *self, psc_span_fn *run, const void *context);

#endif
