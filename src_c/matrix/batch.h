/* Walks over rows in batches, and tells the kernels which entries they will need next. */
#ifndef PSC_BATCH_H
#define PSC_BATCH_H

#include "matrix/matrix.h"

typedef struct psc_rows {
    int64_t first, last;
    int64_t block; /* the one that holds them, where psc_each_block hands them out */
} psc_rows;

/* Which rows a walk takes: those whose key is nonzero, or at most `limit`; all without a key. */
typedef struct psc_row_filter {
    const double *key;
    bool nonzero;
    double limit;
} psc_row_filter;

static inline bool psc_passes_filter(psc_row_filter filter, int64_t row) {
    return !filter.key || (filter.nonzero ? filter.key[row] != 0 : filter.key[row] <= filter.limit);
}

/* Always one batch ahead, since no hardware prefetcher can follow a filter. */
typedef struct psc_walk {
    const psc_matrix *matrix;
    psc_rows rows; /* not looked at yet */
    psc_row_filter filter;
    const int32_t *list; /* NULL, or the rows themselves: `rows` then counts its places */
    int batch_rows, lookahead;
    psc_batch batches[2], *next;
} psc_walk;

void psc_walk_init(psc_walk *walk, const psc_matrix *matrix, psc_rows rows, psc_row_filter filter);

/* Over the `count` rising rows of a list, which have `entries` in all. */
void psc_walk_list(psc_walk *walk, const psc_matrix *matrix, const int32_t *list, int64_t count,
                   int64_t entries);

/* The next rows, which the caller may change; NULL at the end. */
psc_batch *psc_walk_next(psc_walk *walk);

/* Sets the offsets of a batch from its rows. */
void psc_locate_rows(const psc_matrix *matrix, psc_batch *batch);

/* Has the kernels prefetch a located batch, and after it the walk's next. */
void psc_look_ahead(const psc_walk *walk, psc_batch *batch);

int64_t psc_batch_entries(const psc_batch *batch);

#endif
