#include "evaluation/gram.h"

#include "evaluation/working_set.h"
#include "matrix/packed.h"
#include "matrix/shuffle.h"

/* An equality is curved even where it is met exactly. */
static void curvature_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_evaluator *e = context;
    const psc_weights_type *type = e->weights.type;
    double *w = e->workspace->w;
    (void)totals;
    for (int64_t i = begin; i < end; i++) {
        if (w[i] == 0 && psc_at(e->lower, i) < psc_at(e->upper, i))
            continue;
        double norm = psc_row_norm(psc_shards_of(e)->matrix, i);
        double curvature = norm > 0 ? psc_row_stiffness(e, i) : 0;
        if (type->knee && curvature > 0 && !(e->hard.stiffness && e->hard.stiffness[i] > 0))
            curvature *=
                type->flattening(fabs(w[i]) / psc_row_scale(e, norm) / psc_knee(&e->weights, i));
        w[i] = curvature;
    }
}

void psc_weights_to_curvatures(psc_evaluator *evaluator) {
    psc_space rows = psc_shards_of(evaluator)->rows;
    psc_sweep(rows.threads, rows.length, curvature_chunk, evaluator);
    evaluator->workspace->w_stamp = -1;
}

typedef struct product {
    psc_matrix *matrix;
    const double *curvatures, *in;
} product;

static int64_t gram_block(const void *context, int shard, psc_rows rows, double *sum) {
    const product *p = context;
    const psc_layout *layout = psc_layout_of_block(p->matrix, rows.block);
    int64_t read = 0;
    psc_walk walk;
    (void)shard;
    psc_walk_init(&walk, p->matrix, rows, (psc_row_filter){p->curvatures, .nonzero = true});
    for (psc_batch *batch; (batch = psc_walk_next(&walk));) {
        layout->kernels->dots(layout->entries, batch, p->in);
        for (int r = 0; r < batch->count; r++)
            batch->value[r] *= p->curvatures[batch->row[r]];
        layout->kernels->scatter[PSC_PLAIN](layout->entries, batch, sum);
        read += psc_batch_entries(batch);
    }
    psc_count_reads(p->matrix, rows.block, read);
    return read;
}

static void in_one_pass(psc_workspace *work, const double *in, double *out) {
    psc_shards *shards = &work->shards;
    bool is_shuffled = psc_is_shuffled(shards->matrix);
    if (is_shuffled)
        psc_shuffle(shards->columns, work->shuffled_x, in);
    product p = {shards->matrix, work->w, is_shuffled ? work->shuffled_x : in};
    psc_each_block(shards, psc_all_rows(shards), gram_block, &p,
                   is_shuffled ? work->shuffled_g : out);
    if (is_shuffled)
        psc_shuffle(shards->columns, out, work->shuffled_g);
    psc_reduce_vector(shards->control, out, shards->columns.length);
}

void psc_gram_product(psc_workspace *work, const double *in, double *out) {
    psc_shards *shards = &work->shards;
    if (psc_can_fuse(shards) && !shards->matrix->tiles) {
        in_one_pass(work, in, out);
    } else {
        psc_forward(shards, psc_all_rows(shards), in, work->products);
        if (shards->control->pending)
            psc_fill(shards->rows, work->products, 0);
        psc_multiply(shards->rows, work->products, 1, work->products, work->w);
        psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, work->products, out);
    }
    work->evaluations++;
    psc_agree(shards->control);
}
