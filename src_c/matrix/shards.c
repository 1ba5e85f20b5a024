#include "matrix/shards.h"

enum { LINE = 8, BLOCKS_PER_SHARD = 2, BLOCKS_BETWEEN_POLLS = 1024 };

int psc_matrix_threads(const psc_matrix *matrix, int threads) {
    int64_t useful = psc_max_count(matrix->blocks / BLOCKS_PER_SHARD, matrix->columns / 16384);
    if (useful < 2)
        return 1;
    return (int)psc_min_count(threads ? threads : psc_default_threads(), useful);
}

/* Copies of A^T w may take O(m + n), or a small part of the matrix's own size. */
static int affordable_copies(const psc_matrix *matrix) {
    int64_t doubles = (1 << 19) + 2 * matrix->rows + 4 * matrix->columns;
    if (!matrix->low_memory)
        doubles += matrix->nonzeros / 8;
    return (int)psc_min_count(doubles / psc_max_count(matrix->columns, 1), PSC_MAX_THREADS);
}

/* Copies start on cache lines of their own. */
static int64_t copy_stride(const psc_matrix *matrix) {
    return (matrix->columns + LINE - 1) / LINE * LINE;
}

void psc_shards_init(psc_shards *shards, psc_matrix *matrix, int threads, psc_control *control,
                     psc_arena *arena) {
    int count = psc_matrix_threads(matrix, threads);
    *shards = (psc_shards){
        matrix, control, {matrix->rows, count}, {matrix->columns, count}, .count = count};
    shards->threads = threads;
    shards->copies =
        psc_is_operator(matrix) ? 1 : (int)psc_min_count(count, affordable_copies(matrix));
    shards->sums = psc_take_doubles(arena, (shards->copies - 1) * copy_stride(matrix));
    shards->reads = psc_take_doubles(arena, (int64_t)count * LINE);
    shards->shuffled = psc_take_doubles(arena, matrix->tiles ? matrix->columns : 0);
}

double *psc_reads_of(const psc_shards *shards, int task) {
    return shards->reads + task * LINE;
}

double *psc_copy_of_sum(const psc_shards *shards, int copy, double *out) {
    return copy == 0 ? out : shards->sums + (copy - 1) * copy_stride(shards->matrix);
}

typedef struct copied_sum {
    const psc_shards *shards;
    int copies;
    double *out;
} copied_sum;

static void add_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const copied_sum s = *(const copied_sum *)context;
    (void)totals;
    for (int copy = 1; copy < s.copies; copy++) {
        const double *sum = psc_copy_of_sum(s.shards, copy, s.out);
        for (int64_t j = begin; j < end; j++)
            s.out[j] += sum[j];
    }
}

void psc_add_copies(const psc_shards *shards, int copies, double *out) {
    if (copies > 1)
        psc_sweep(shards->count, shards->columns.length, add_chunk,
                  &(copied_sum){shards, copies, out});
}

/* Tasks form a grid: `groups` sets of blocks, each worked on by tasks / groups tasks that own a
 * range of columns of the group's sum. */
typedef struct pass {
    psc_shards *shards;
    psc_rows rows;
    psc_block_fn *work;
    const void *context;
    double *out;
    psc_subset subset;
    int groups, tasks;
    int64_t first_block, last_block;
    bool is_first_round;
} pass;

static void run_task(const void *context, int task) {
    const pass *p = context;
    const psc_matrix *matrix = p->shards->matrix;
    int group = task % p->groups, range = task / p->groups, ranges = p->tasks / p->groups;
    double *sum = p->out ? psc_copy_of_sum(p->shards, group, p->out) : NULL;
    int64_t begin = psc_range_start(matrix, range, ranges), read = 0;
    if (sum && p->is_first_round)
        memset(sum + begin, 0,
               (size_t)(psc_range_start(matrix, range + 1, ranges) - begin) * sizeof *sum);
    for (int64_t b = p->first_block + p->subset.first + group * p->subset.count; b < p->last_block;
         b += p->groups * p->subset.count) {
        psc_rows rows = {psc_max_count(matrix->block_starts[b], p->rows.first),
                         psc_min_count(matrix->block_starts[b + 1], p->rows.last), b};
        read += p->work(p->context, task, rows, sum);
    }
    *psc_reads_of(p->shards, task) = (double)read;
}

static int64_t blocks_before(const psc_matrix *matrix, int64_t row) {
    return psc_count_below(matrix->block_starts, matrix->blocks, row);
}

static void run_pass(pass *p) {
    psc_shards *shards = p->shards;
    int64_t end = blocks_before(shards->matrix, p->rows.last);
    int64_t round = (int64_t)BLOCKS_BETWEEN_POLLS * p->groups * p->subset.count;
    double read = 0;
    p->last_block = psc_max_count(blocks_before(shards->matrix, p->rows.first + 1) - 1, 0);
    p->is_first_round = true;
    do {
        p->first_block = p->last_block;
        p->last_block = psc_min_count(end, p->first_block + round);
        psc_run_tasks(p->tasks, run_task, p);
        p->is_first_round = false;
        for (int task = 0; task < p->tasks; task++)
            read += *psc_reads_of(shards, task);
    } while (p->last_block < end && !psc_poll(shards->control));
    shards->passes += read / (double)psc_max_count(shards->matrix->nonzeros, 1);
    if (p->out)
        psc_add_copies(shards, p->groups, p->out);
}

void psc_each_block(psc_shards *shards, psc_rows rows, psc_block_fn *work, const void *context,
                    double *out) {
    run_pass(
        &(pass){shards, rows, work, context, out, PSC_ALL_BLOCKS, shards->count, shards->count});
}

void psc_each_block_of(psc_shards *shards, psc_subset subset, psc_block_fn *work,
                       const void *context, double *out) {
    run_pass(&(pass){shards, psc_all_rows(shards), work, context, out, subset, shards->count,
                     shards->count});
}

void psc_each_range(psc_shards *shards, psc_rows rows, psc_block_fn *work, const void *context,
                    double *out) {
    int tasks = shards->copies * psc_column_ranges(shards);
    run_pass(&(pass){shards, rows, work, context, out, PSC_ALL_BLOCKS, shards->copies, tasks});
}
