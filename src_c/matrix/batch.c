#include "matrix/batch.h"

enum { BATCH_ENTRIES = 4096 }; /* still in the cache when the scatter reads them */
enum { AHEAD_ENTRIES = 384 };  /* between a prefetch and its use */

/* Without a branch on the filter, whose outcome cannot be predicted. */
static void select_rows(psc_walk *walk, psc_batch *batch) {
    const psc_row_filter filter = walk->filter;
    int64_t first = walk->rows.first, count = 0, *rows = batch->row;
    while (first < walk->rows.last && count <= walk->batch_rows * 3 / 4) {
        int64_t last = psc_min_count(walk->rows.last, first + walk->batch_rows - count);
        if (walk->list)
            while (first < last)
                rows[count++] = walk->list[first++];
        else if (!filter.key)
            while (first < last)
                rows[count++] = first++;
        else if (filter.nonzero)
            for (; first < last; count += filter.key[first++] != 0)
                rows[count] = first;
        else
            for (; first < last; count += filter.key[first++] <= filter.limit)
                rows[count] = first;
    }
    batch->count = (int)count;
    walk->rows.first = first;
}

static void fill_next(psc_walk *walk) {
    select_rows(walk, walk->next);
    if (!psc_is_operator(walk->matrix))
        psc_locate_rows(walk->matrix, walk->next);
}

static int whole_groups(int rows) {
    return (rows + PSC_ROW_GROUP - 1) / PSC_ROW_GROUP * PSC_ROW_GROUP;
}

static void start(psc_walk *walk, const psc_matrix *matrix, psc_rows rows, int64_t entries) {
    double rows_per_entry =
        (double)psc_max_count(rows.last - rows.first, 1) / (double)psc_max_count(entries, 1);
    walk->matrix = matrix;
    walk->rows = rows;
    walk->batch_rows = (int)psc_min(1 + BATCH_ENTRIES * rows_per_entry, PSC_BATCH_ROWS);
    walk->lookahead = (int)psc_min(1 + AHEAD_ENTRIES * rows_per_entry, PSC_MAX_LOOKAHEAD);
    if (psc_is_dense(matrix)) {
        walk->batch_rows = whole_groups(walk->batch_rows);
        walk->lookahead = whole_groups(walk->lookahead);
    }
    walk->next = walk->batches;
    fill_next(walk);
}

void psc_walk_init(psc_walk *walk, const psc_matrix *matrix, psc_rows rows, psc_row_filter filter) {
    int64_t entries = psc_is_operator(matrix) || rows.first >= rows.last
                          ? 0
                          : psc_row_start(matrix, rows.last) - psc_row_start(matrix, rows.first);
    walk->filter = filter;
    walk->list = NULL;
    start(walk, matrix, rows, entries);
}

void psc_walk_list(psc_walk *walk, const psc_matrix *matrix, const int32_t *list, int64_t count,
                   int64_t entries) {
    walk->filter = (psc_row_filter){0};
    walk->list = list;
    start(walk, matrix, (psc_rows){.last = count}, entries);
}

psc_batch *psc_walk_next(psc_walk *walk) {
    psc_batch *batch = walk->next;
    if (batch->count == 0)
        return NULL;
    walk->next = walk->batches + (batch == walk->batches);
    fill_next(walk);
    if (!psc_is_operator(walk->matrix))
        psc_look_ahead(walk, batch);
    return batch;
}

void psc_locate_rows(const psc_matrix *matrix, psc_batch *batch) {
    /* A copy, so that the stores below cannot alias it and the type is tested once. */
    const psc_matrix offsets = {.row_starts = matrix->row_starts,
                                .row_start_type = matrix->row_start_type};
    batch->lookahead = 0;
    for (int r = 0, count = batch->count; r < count; r++) {
        int64_t row = batch->row[r];
        batch->begin[r] = psc_row_start(&offsets, row);
        batch->end[r] = psc_row_start(&offsets, row + 1);
    }
}

void psc_look_ahead(const psc_walk *walk, psc_batch *batch) {
    const psc_batch *next = walk->next;
    batch->lookahead = batch->count ? walk->lookahead : 0;
    for (int r = 0; r < batch->lookahead; r++)
        batch->begin[batch->count + r] =
            r < next->count ? next->begin[r] : batch->begin[batch->count - 1];
}

int64_t psc_batch_entries(const psc_batch *batch) {
    int64_t entries = 0;
    for (int r = 0; r < batch->count; r++)
        entries += batch->end[r] - batch->begin[r];
    return entries;
}
