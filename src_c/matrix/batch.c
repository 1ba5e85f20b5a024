#include "matrix/matrix.h"

enum { BATCH_ENTRIES = 2048 }; /* still in the first-level cache when the scatter reads them */

static inline bool passes(psc_row_filter filter, int64_t row) {
    return filter.nonzero ? filter.key[row] != 0 : filter.key[row] <= filter.limit;
}

/* Without a branch on the filter, whose outcome cannot be predicted. */
static int64_t select_rows(int64_t first, int64_t last, psc_row_filter filter, int most,
                           psc_batch *batch) {
    int count = 0;
    for (; first < last && count < most; first++) {
        batch->row[count] = first;
        count += !filter.key || passes(filter, first);
    }
    batch->count = count;
    return first;
}

int64_t psc_next_batch(const psc_matrix *matrix, int64_t first, int64_t last, psc_row_filter filter,
                       psc_batch *batch) {
    if (psc_is_operator(matrix))
        return select_rows(first, last, filter, PSC_BATCH_ROWS, batch);
    int64_t entries = psc_row_start(matrix, last) - psc_row_start(matrix, first);
    int64_t most = 1 + BATCH_ENTRIES * (last - first) / (psc_max_count(entries, 0) + 1);
    int64_t next =
        select_rows(first, last, filter, (int)psc_min_count(most, PSC_BATCH_ROWS), batch);
    psc_locate_rows(matrix, batch);
    return next;
}

void psc_locate_rows(const psc_matrix *matrix, psc_batch *batch) {
    for (int r = 0; r < batch->count; r++) {
        batch->begin[r] = psc_row_start(matrix, batch->row[r]);
        batch->end[r] = psc_row_start(matrix, batch->row[r] + 1);
    }
}

int64_t psc_batch_entries(const psc_batch *batch) {
    int64_t entries = 0;
    for (int r = 0; r < batch->count; r++)
        entries += batch->end[r] - batch->begin[r];
    return entries;
}
