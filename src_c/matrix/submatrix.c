#include "matrix/submatrix.h"

enum { RUN_ENTRIES = 1 << 15, BATCH_ENTRIES = 3072, CACHE_LINE = 64 };

#define NEGLIGIBLE 1e-18 /* of entries that are scaled to about 1; smaller ones make denormals */

void *psc_draw(psc_pool *pool, int64_t count, size_t item_size) {
    size_t start = pool->used;
    pool->used += ((size_t)count * item_size + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return pool->used <= pool->size ? pool->start + start : NULL;
}

typedef struct copying {
    psc_submatrix *self;
    const psc_matrix *matrix;
    psc_selection selection;
    const double *x;
    double *products;
} copying;

/* Each run gets room for its whole rows, and a padding that is written and then dropped. Returns
 * the room of all. With no `runs` yet it only counts them. */
static int64_t cut_runs(const copying *c) {
    psc_submatrix *self = c->self;
    int64_t offset = 0;
    self->run_count = 0;
    for (int64_t r = 0; r < c->selection.rows; self->run_count++) {
        psc_run_of_rows run = {r, r, offset};
        for (; r < c->selection.rows && offset - run.offset < RUN_ENTRIES; run.last = ++r) {
            int64_t i = c->selection.row[r];
            int64_t length = psc_row_start(c->matrix, i + 1) - psc_row_start(c->matrix, i);
            offset += (length + PSC_PADDING - 1) / PSC_PADDING * PSC_PADDING;
        }
        offset += PSC_PADDING;
        run.room = offset - run.offset;
        if (self->runs)
            self->runs[self->run_count] = run;
    }
    return offset;
}

PSC_INLINE void put(float *values, char *indices, bool is_wide, int64_t k, float value,
                    int32_t column) {
    values[k] = value;
    if (is_wide)
        ((uint32_t *)(void *)indices)[k] = (uint32_t)column;
    else
        ((uint16_t *)(void *)indices)[k] = (uint16_t)column;
}

/* Where a batch of rows goes: the first is the copy's row `first`. */
typedef struct destination {
    int64_t first, offset;
    uint32_t *starts;
} destination;

/* The types are constants wherever this is inlined. No branch depends on whether a column is kept.
 */
PSC_INLINE void copy_typed(const copying *c, const psc_batch *batch, destination out,
                           int value_type, int index_type, bool is_wide) {
    const psc_layout from = {c->matrix->fast.entries, value_type, index_type};
    const psc_selection s = c->selection;
    float *values = c->self->values;
    char *indices = c->self->indices;
    int64_t to = out.offset + out.starts[out.first];
    for (int r = 0; r < batch->count; r++) {
        const double row_scale = s.row_scale[out.first + r];
        for (int64_t begin = batch->begin[r], k = begin, end = batch->end[r]; k < end; k++) {
            int64_t column = index_type == PSC_IMPLICIT ? k - begin : psc_entry_column(&from, k);
            int32_t place = s.place[column];
            double scaled = psc_entry_value(&from, k) * row_scale * s.column_scale[column];
            put(values, indices, is_wide, to, (float)scaled, place);
            to += (place != 0) & (fabs(scaled) > NEGLIGIBLE);
        }
        for (int k = 0; k < PSC_PADDING; k++)
            put(values, indices, is_wide, to + k, 0, 0);
        to += -to & (PSC_PADDING - 1);
        out.starts[out.first + r + 1] = (uint32_t)(to - out.offset);
    }
}

PSC_INLINE void copy_by_index(const copying *c, const psc_batch *batch, destination out,
                              int value_type, bool is_wide) {
    int index_type = c->matrix->fast.index_type;
    if (index_type == PSC_UINT16)
        copy_typed(c, batch, out, value_type, PSC_UINT16, is_wide);
    else if (index_type == PSC_INT32)
        copy_typed(c, batch, out, value_type, PSC_INT32, is_wide);
    else if (index_type == PSC_INT64)
        copy_typed(c, batch, out, value_type, PSC_INT64, is_wide);
    else
        copy_typed(c, batch, out, value_type, PSC_IMPLICIT, is_wide);
}

static void copy_batch(const copying *c, const psc_batch *batch, destination out) {
    bool is_single = c->matrix->fast.value_type == PSC_FLOAT32;
    if (is_single && c->self->is_wide)
        copy_by_index(c, batch, out, PSC_FLOAT32, true);
    else if (is_single)
        copy_by_index(c, batch, out, PSC_FLOAT32, false);
    else if (c->self->is_wide)
        copy_by_index(c, batch, out, PSC_FLOAT64, true);
    else
        copy_by_index(c, batch, out, PSC_FLOAT64, false);
}

/* The products bring each batch into the cache. */
static void copy_run(const void *context, int number) {
    const copying *c = context;
    const psc_layout *layout = &c->matrix->fast;
    psc_run_of_rows run = c->self->runs[number];
    destination out = {run.first, run.offset, c->self->starts + number};
    psc_walk walk;
    psc_walk_list(&walk, c->matrix, c->selection.row + run.first, run.last - run.first, run.room);
    out.starts[run.first] = 0;
    for (psc_batch *batch; (batch = psc_walk_next(&walk)); out.first += batch->count) {
        layout->kernels->dots(layout->entries, batch, c->x);
        memcpy(c->products + out.first, batch->value, (size_t)batch->count * sizeof(double));
        copy_batch(c, batch, out);
    }
}

bool psc_copy_submatrix(psc_submatrix *self, psc_shards *shards, const psc_selection *selection,
                        psc_pool *pool, const double *x, double *products) {
    bool is_wide = selection->columns > UINT16_MAX + 1;
    copying c = {self, shards->matrix, *selection, x, products};
    *self = (psc_submatrix){psc_single_kernels_for(shards->matrix->kernel_set, is_wide),
                            .is_wide = is_wide};
    int64_t room = cut_runs(&c);
    self->runs = psc_draw(pool, self->run_count, sizeof *self->runs);
    self->starts = psc_draw(pool, selection->rows + self->run_count, sizeof *self->starts);
    self->values = psc_draw(pool, room, sizeof(float));
    self->indices = psc_draw(pool, room, is_wide ? sizeof(uint32_t) : sizeof(uint16_t));
    if (!self->indices)
        return false;
    cut_runs(&c);
    psc_share_tasks(shards->count, (int)self->run_count, copy_run, &c);
    for (int64_t run = 0; run < self->run_count; run++)
        self->entries += self->starts[self->runs[run].last + run];
    return true;
}

psc_single_rows psc_submatrix_batch(const psc_submatrix *self, int64_t number, int64_t first) {
    psc_run_of_rows run = self->runs[number];
    const uint32_t *starts = self->starts + number;
    int64_t rows = 1 + BATCH_ENTRIES * (run.last - run.first) / (starts[run.last] + 1);
    return (psc_single_rows){
        self->values + run.offset, self->indices + run.offset * (self->is_wide ? 4 : 2),
        starts + first, (int)psc_min_count(psc_min_count(rows, PSC_BATCH_ROWS), run.last - first)};
}
