/* A x and A^T w on their own, for a stored matrix or an operator. */
#include "matrix/tiles.h"

typedef struct product {
    const psc_matrix *matrix;
    const double *in;
    double *out;
    psc_transform transform;
    int groups, ranges;
} product;

static int64_t forward_block(const void *context, int shard, psc_rows rows, double *sum) {
    const product *p = context;
    const psc_layout *layout = &p->matrix->fast;
    int64_t read = 0;
    psc_walk walk;
    (void)shard, (void)sum;
    psc_walk_init(&walk, p->matrix, rows, (psc_row_filter){0});
    for (psc_batch *batch; (batch = psc_walk_next(&walk));) {
        layout->kernels->dots(layout->entries, batch, p->in);
        memcpy(p->out + batch->row[0], batch->value, (size_t)batch->count * sizeof(double));
        read += psc_batch_entries(batch);
    }
    return read;
}

static int64_t first_entry_from(const psc_layout *layout, int64_t low, int64_t high,
                                int64_t column) {
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (psc_entry_column(layout, middle) < column)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void keep_range(const product *p, int range, psc_batch *batch) {
    int64_t first = psc_range_start(p->matrix, range, p->ranges);
    int64_t last = psc_range_start(p->matrix, range + 1, p->ranges);
    for (int r = 0; r < batch->count; r++) {
        batch->begin[r] = first_entry_from(&p->matrix->fast, batch->begin[r], batch->end[r], first);
        batch->end[r] = first_entry_from(&p->matrix->fast, batch->begin[r], batch->end[r], last);
    }
}

static int64_t adjoint_block(const void *context, int task, psc_rows rows, double *sum) {
    const product *p = context;
    const psc_layout *layout = &p->matrix->fast;
    int64_t read = 0;
    psc_walk walk;
    psc_walk_init(&walk, p->matrix, rows, (psc_row_filter){.key = p->in, .nonzero = true});
    for (psc_batch *batch; (batch = psc_walk_next(&walk));) {
        for (int r = 0; r < batch->count; r++)
            batch->value[r] = p->in[batch->row[r]];
        if (p->ranges > 1)
            keep_range(p, task / p->groups, batch);
        layout->kernels->scatter[p->transform](layout->entries, batch, sum);
        read += psc_batch_entries(batch);
    }
    return read;
}

static int should_abandon(void *control) {
    return psc_poll(control);
}

static int call_operator(psc_shards *shards, bool is_adjoint, psc_rows rows, const double *in,
                         double *out) {
    const psc_matrix *matrix = shards->matrix;
    psc_control *control = shards->control;
    if (!matrix->product)
        return (is_adjoint ? matrix->adjoint : matrix->forward)(matrix->context, in, out);
    psc_product request = {
        sizeof request, is_adjoint, shards->threads, rows.first, rows.last, in, out};
    if (control->cancel || control->deadline > 0) {
        request.cancel = should_abandon;
        request.cancel_context = control;
    }
    return matrix->product(matrix->context, &request);
}

static void apply_operator(psc_shards *shards, bool is_adjoint, psc_rows rows, const double *in,
                           double *out) {
    psc_control *control = shards->control;
    const char *name = is_adjoint ? "adjoint" : "forward";
    int64_t count = rows.last - rows.first;
    psc_space space = is_adjoint ? shards->columns : (psc_space){count, shards->rows.threads};
    double *written = is_adjoint ? out : out + rows.first;
    bool is_called = control->pending != PSC_HALT_ERROR && count > 0;
    shards->passes += count > 0 ? 0.5 * (double)count / (double)shards->matrix->rows : 0.5;
    if (is_called && call_operator(shards, is_adjoint, rows, in, out))
        psc_fail(control, PSC_ERROR_CALLBACK, "A: the %s product failed", name);
    bool may_be_abandoned = shards->matrix->product && control->pending;
    if (!is_called || control->pending == PSC_HALT_ERROR || may_be_abandoned)
        psc_fill(space, written, 0);
    else if (psc_find_nonfinite(space, written) >= 0)
        psc_fail(control, PSC_ERROR_CALLBACK, "A: the %s product has NaN or infinity", name);
}

void psc_forward(psc_shards *shards, psc_rows rows, const double *x, double *out) {
    const psc_matrix *matrix = shards->matrix;
    if (psc_is_operator(matrix))
        apply_operator(shards, false, rows, x, out);
    else if (psc_choose_tiles(shards, rows, (psc_row_filter){0}))
        psc_tiled_forward(shards, rows, (psc_row_filter){0}, x, out);
    else
        psc_each_block(shards, rows, forward_block, &(product){matrix, x, .out = out}, NULL);
}

void psc_adjoint(psc_shards *shards, psc_rows rows, psc_transform transform, const double *w,
                 double *out) {
    const psc_matrix *matrix = shards->matrix;
    product p = {matrix, w, NULL, transform, shards->copies, psc_column_ranges(shards)};
    if (psc_is_operator(matrix))
        apply_operator(shards, true, rows, w, out);
    else if (psc_choose_tiles(shards, rows, (psc_row_filter){w, .nonzero = true}))
        psc_tiled_adjoint(shards, rows, transform, w, out);
    else
        psc_each_range(shards, rows, adjoint_block, &p, out);
    psc_reduce_vector(shards->control, out, matrix->columns);
}
