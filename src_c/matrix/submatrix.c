#include "matrix/submatrix.h"

enum { RUN_ENTRIES = 1 << 15, BATCH_ENTRIES = 3072, ROWS_AHEAD = 12, CACHE_LINE = 64 };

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

/* Each run gets room for its whole rows, and one entry that is written and then dropped. Returns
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
        if (self->runs)
            self->runs[self->run_count] = run;
    }
    return offset;
}

static void prefetch_row(const copying *c, int64_t r) {
    const psc_layout *given = &c->matrix->given;
    size_t k = (size_t)psc_row_start(c->matrix, c->selection.row[r]);
    uintptr_t indices = (uintptr_t)given->entries.indices + k * psc_index_size(given->index_type);
    uintptr_t values = (uintptr_t)given->entries.values + k * psc_value_size(given->value_type);
    for (size_t line = 0; line < 3; line++) {
        PSC_PREFETCH((const void *)(indices + line * CACHE_LINE));
        PSC_PREFETCH((const void *)(values + line * CACHE_LINE));
    }
    (void)indices, (void)values;
}

static inline void put(const psc_submatrix *self, int64_t k, float value, int32_t column) {
    self->values[k] = value;
    if (self->is_wide)
        ((uint32_t *)(void *)self->indices)[k] = (uint32_t)column;
    else
        ((uint16_t *)(void *)self->indices)[k] = (uint16_t)column;
}

/* Without a branch on whether a column is kept. Returns the offset after the row. */
static int64_t copy_row(const copying *c, int64_t r, int64_t to) {
    const psc_submatrix self = *c->self;
    const psc_layout given = c->matrix->given;
    const psc_selection s = c->selection;
    const double *x = c->x, row_scale = s.row_scale[r];
    double product = 0;
    for (int64_t k = psc_row_start(c->matrix, s.row[r]),
                 end = psc_row_start(c->matrix, s.row[r] + 1);
         k < end; k++) {
        int64_t column = psc_entry_column(&given, k);
        double entry = psc_entry_value(&given, k),
               scaled = entry * row_scale * s.column_scale[column];
        product += entry * x[column];
        put(&self, to, (float)scaled, s.place[column]);
        to += (s.place[column] != 0) & (fabs(scaled) > NEGLIGIBLE);
    }
    for (; to % PSC_PADDING; to++)
        put(&self, to, 0, 0);
    c->products[r] = product;
    return to;
}

static void copy_run(const void *context, int number) {
    const copying *c = context;
    psc_run_of_rows run = c->self->runs[number];
    uint32_t *starts = c->self->starts + number;
    starts[run.first] = 0;
    for (int64_t r = run.first; r < run.last; r++) {
        prefetch_row(c, psc_min_count(r + ROWS_AHEAD, run.last - 1));
        starts[r + 1] = (uint32_t)(copy_row(c, r, run.offset + starts[r]) - run.offset);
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
