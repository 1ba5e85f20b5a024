/* The step of SIRT on one block of rows after another, with each block's own column sums. These are
 * summed anew each time, since keeping them would take blocks x n memory.
 *
 * Each block then steps in a metric of its own, which is fast at first but can cycle or diverge on
 * a feasible problem. A run that lasts or grows therefore changes to each column's largest sum over
 * the blocks. In that one metric every block's step is averaged, and the sweeps converge. */
#include <inttypes.h>

#include "methods/method.h"

enum { DEFAULT_BLOCKS = 16, SWEEPS_WITH_OWN_SUMS = 100, GROWTH_WITH_OWN_SUMS = 100 };

typedef struct state {
    int64_t group; /* rows that stay together */
    int64_t blocks, *order;
    const double *row_sums;
    double *ones;
    double *pull, *column_sums; /* zero between blocks */
    double *largest_sums, first_penalty;
    bool shares_sums;
} state;

static bool check_blocks(const psc_run *run, int64_t rows) {
    const int64_t *starts = run->options->block_starts;
    int64_t blocks = run->options->blocks;
    if (blocks < (starts ? 1 : 0) || (!starts && blocks > psc_max_count(rows, 1)))
        return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                        "blocks: %" PRId64 " is not between 1 and the %" PRId64 " rows", blocks,
                        rows);
    if (starts && (starts[0] != 0 || starts[blocks] != rows))
        return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                        "blocks: the offsets must run from 0 to the %" PRId64 " rows", rows);
    for (int64_t b = 0; starts && b < blocks; b++)
        if (starts[b + 1] < starts[b])
            return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                            "blocks: the offsets decrease at blocks[%" PRId64 "]", b + 1);
    return true;
}

/* An operator's blocks consist of whole groups of rows, and by default of one each. */
static bool check_groups(const psc_run *run, int64_t rows, int64_t group) {
    const int64_t *starts = run->options->block_starts;
    int64_t blocks = run->options->blocks;
    if (!starts && blocks > rows / group)
        return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                        "blocks: %" PRId64 " is more than the operator's %" PRId64
                        " groups of rows, which cannot be split",
                        blocks, rows / group);
    for (int64_t b = 0; starts && b < blocks; b++)
        if (starts[b] % group)
            return psc_fail(run->control, PSC_ERROR_ARGUMENT,
                            "blocks[%" PRId64 "] is %" PRId64
                            ", but the operator takes rows in groups of %" PRId64,
                            b, starts[b], group);
    return true;
}

static bool init(psc_run *run) {
    state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    bool is_operator = psc_is_operator(matrix);
    int64_t rows = matrix->rows;
    self->group = matrix->row_group ? matrix->row_group : is_operator && rows > 0 ? rows : 1;
    if (!check_blocks(run, rows) || (is_operator && !check_groups(run, rows, self->group)))
        return false;
    int64_t usual_blocks = is_operator ? rows / self->group : psc_min_count(rows, DEFAULT_BLOCKS);
    self->blocks = run->options->blocks ? run->options->blocks : usual_blocks;
    self->order = psc_take(&run->arena, self->blocks, sizeof *self->order);
    self->ones = psc_take_doubles(&run->arena, rows);
    self->pull = psc_take_doubles(&run->arena, run->space.length);
    self->column_sums = psc_take_doubles(&run->arena, run->space.length);
    self->largest_sums = psc_take_doubles(&run->arena, run->space.length);
    return true;
}

static void start(psc_run *run) {
    state *self = run->state;
    self->row_sums = psc_absolute_row_sums(run);
    psc_fill(run->workspace.shards.rows, self->ones, 1);
    psc_fill(run->space, self->pull, 0);
    psc_fill(run->space, self->column_sums, 0);
    psc_fill(run->space, self->largest_sums, 0);
}

/* Equal blocks are cut as numpy.array_split cuts them: the longer ones first. */
static int64_t block_start(const psc_run *run, int64_t block) {
    const state *self = run->state;
    int64_t groups = run->workspace.shards.rows.length / self->group;
    if (run->options->block_starts)
        return run->options->block_starts[block];
    return self->group *
           (groups / self->blocks * block + psc_min_count(block, groups % self->blocks));
}

static inline void update_column(const psc_run *run, int64_t j) {
    const state *self = run->state;
    double *x = run->trial.x, sum = self->column_sums[j];
    self->largest_sums[j] = psc_max(sum, self->largest_sums[j]);
    sum = self->shares_sums ? self->largest_sums[j] : sum;
    if (sum > 0)
        x[j] = psc_clip(x[j] - run->options->relaxation * self->pull[j] / sum,
                        psc_at(run->domain.lower, j), psc_at(run->domain.upper, j));
    self->pull[j] = self->column_sums[j] = 0;
}

static void update_chunk(const void *run, int64_t begin, int64_t end, psc_totals *totals) {
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        update_column(run, j);
}

static void update_from_large_block(psc_run *run, psc_rows rows) {
    const state *self = run->state;
    psc_shards *shards = &run->workspace.shards;
    psc_adjoint(shards, rows, PSC_PLAIN, run->workspace.w, self->pull);
    psc_adjoint(shards, rows, PSC_ABSOLUTE, self->ones, self->column_sums);
    psc_sweep(run->space.threads, run->space.length, update_chunk, run);
}

/* Touches the block's own columns only, so that many small blocks do not cost n each. */
static void update_from_small_block(psc_run *run, psc_rows rows) {
    const state *self = run->state;
    const psc_matrix *matrix = run->workspace.shards.matrix;
    const psc_layout *layout = &matrix->fast;
    psc_walk walk;
    psc_walk_init(&walk, matrix, rows, (psc_row_filter){0});
    for (psc_batch *batch; (batch = psc_walk_next(&walk));) {
        size_t bytes = (size_t)batch->count * sizeof(double);
        memcpy(batch->value, run->workspace.w + batch->row[0], bytes);
        layout->kernels->scatter[PSC_PLAIN](layout->entries, batch, self->pull);
        memcpy(batch->value, self->ones, bytes);
        layout->kernels->scatter[PSC_ABSOLUTE](layout->entries, batch, self->column_sums);
    }
    for (int64_t k = psc_row_start(matrix, rows.first); k < psc_row_start(matrix, rows.last); k++)
        update_column(run, psc_entry_column(layout, k));
}

static bool is_small(const psc_matrix *matrix, psc_rows rows) {
    return !psc_is_operator(matrix) &&
           psc_row_start(matrix, rows.last) - psc_row_start(matrix, rows.first) < matrix->columns;
}

static void update_from_block(psc_run *run, psc_rows rows) {
    const state *self = run->state;
    psc_shards *shards = &run->workspace.shards;
    double *w = run->workspace.w;
    psc_forward(shards, rows, run->trial.x, w);
    for (int64_t i = rows.first; i < rows.last && !run->control->pending; i++)
        w[i] = psc_violation_of(run, i, w[i]) * psc_inverse_or_zero(self->row_sums[i]);
    if (run->control->pending)
        return;
    if (is_small(shards->matrix, rows))
        update_from_small_block(run, rows);
    else
        update_from_large_block(run, rows);
}

static bool step(psc_run *run) {
    state *self = run->state;
    if (run->iteration == 0)
        self->first_penalty = run->point.summary.penalty;
    self->shares_sums |= run->iteration >= SWEEPS_WITH_OWN_SUMS ||
                         run->point.summary.penalty > GROWTH_WITH_OWN_SUMS * self->first_penalty;
    psc_next_order(self->order, self->blocks, run->options->seed, run->iteration);
    psc_copy(run->space, run->trial.x, run->point.x);
    for (int64_t k = 0; k < self->blocks && !psc_poll(run->control); k++) {
        psc_rows rows = {block_start(run, self->order[k]),
                         .last = block_start(run, self->order[k] + 1)};
        if (rows.first < rows.last)
            update_from_block(run, rows);
    }
    return psc_agree(run->control) && psc_accept_trial(run);
}

const psc_method_type psc_sart = {
    "sart",
    PSC_NEEDS_SUMS | PSC_SEQUENTIAL | PSC_NEEDS_BOX | PSC_OWN_WEIGHTS | PSC_NO_GRADIENT,
    sizeof(state),
    init,
    start,
    step};
