/* What the row-action methods share. */
#include "methods/method.h"

typedef struct row_sums {
    const psc_matrix *matrix;
    double *sums;
} row_sums;

static int64_t sum_block(const void *context, int shard, psc_rows rows, double *unused) {
    const row_sums *work = context;
    const psc_matrix *matrix = work->matrix;
    const psc_layout layout = matrix->fast;
    (void)shard, (void)unused;
    for (int64_t i = rows.first; i < rows.last; i++) {
        double sum = 0;
        for (int64_t k = psc_row_start(matrix, i), end = psc_row_start(matrix, i + 1); k < end; k++)
            sum += fabs(psc_entry_value(&layout, k));
        work->sums[i] = sum;
    }
    return psc_row_start(matrix, rows.last) - psc_row_start(matrix, rows.first);
}

const double *psc_absolute_row_sums(psc_run *run) {
    psc_shards *shards = &run->workspace.shards;
    psc_memo *memo = run->memo;
    if (memo->has_row_sums)
        return memo->row_sums;
    if (psc_is_operator(shards->matrix)) { /* which has no negative entry */
        psc_fill(run->space, run->trial.x, 1);
        psc_forward(shards, psc_all_rows(shards), run->trial.x, memo->row_sums);
    } else {
        psc_each_block(shards, psc_all_rows(shards), sum_block,
                       &(row_sums){shards->matrix, memo->row_sums}, NULL);
    }
    memo->has_row_sums = !run->control->pending;
    return memo->row_sums;
}

const double *psc_absolute_column_sums(psc_run *run) {
    psc_shards *shards = &run->workspace.shards;
    psc_memo *memo = run->memo;
    if (!memo->has_column_sums) {
        psc_fill(shards->rows, run->workspace.w, 1);
        psc_adjoint(shards, psc_all_rows(shards), PSC_ABSOLUTE, run->workspace.w,
                    memo->column_sums);
        memo->has_column_sums = psc_agree(run->control);
    }
    return memo->column_sums;
}

void psc_next_order(int64_t *order, int64_t count, int64_t seed, int64_t round) {
    for (int64_t k = 0; round == 0 && k < count; k++)
        order[k] = k;
    uint64_t stream = psc_mix(psc_mix((uint64_t)seed) + (uint64_t)round);
    for (int64_t k = count - 1; seed >= 0 && k > 0; k--) {
        int64_t other = (int64_t)(psc_mix(stream + (uint64_t)k) % (uint64_t)(k + 1));
        int64_t swapped = order[k];
        order[k] = order[other];
        order[other] = swapped;
    }
}
