#include "fit/dual_hessian.h"

/* A part's sums should be far smaller than its share of the entries. */
void psc_dual_hessian_init(psc_dual_hessian *self, const psc_matrix *matrix, int threads,
                           psc_arena *arena) {
    const int64_t m = matrix->rows;
    bool has_parts = matrix->nonzeros >= 4 * DUAL_PARTS * psc_max_count(m * m, DUAL_BLOCK_ENTRIES);
    *self = (psc_dual_hessian){matrix, threads, has_parts ? DUAL_PARTS : 1};
    self->room = psc_min_count(matrix->columns * m, psc_max_count(DUAL_BLOCK_ENTRIES, 64 * m));
    for (psc_hessian_part *part = self->parts; part < self->parts + self->part_count; part++) {
        part->sums = psc_take_doubles(arena, m * (m + 1));
        part->cursors = psc_take(arena, m, sizeof *part->cursors);
        part->counts = psc_take(arena, self->room, sizeof *part->counts);
        part->rows = psc_take(arena, self->room, sizeof *part->rows);
        part->values = psc_take_doubles(arena, self->room);
    }
}

static int64_t longest_column(const psc_matrix *matrix, double *counts) {
    psc_space columns = {matrix->columns, 1};
    if (psc_is_dense(matrix))
        return matrix->rows;
    psc_fill(columns, counts, 0);
    for (int64_t k = 0; k < matrix->nonzeros; k++)
        counts[psc_entry_column(&matrix->given, k)]++;
    return psc_max_count((int64_t)psc_largest_magnitude(columns, counts), 1);
}

/* Where a row's entries reach that column. */
static int64_t find_column(const psc_matrix *matrix, int64_t row, int64_t column) {
    int64_t low = psc_row_start(matrix, row), high = psc_row_start(matrix, row + 1);
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (psc_entry_column(&matrix->given, middle) < column)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void transpose_block(const psc_dual_hessian *self, psc_hessian_part part, int64_t first,
                            int64_t count) {
    const psc_matrix *matrix = self->matrix;
    const psc_layout layout = matrix->given;
    const int64_t depth = self->depth;
    memset(part.counts, 0, (size_t)count * sizeof *part.counts);
    for (int32_t i = 0; i < matrix->rows; i++) {
        int64_t k = part.cursors[i], end = psc_row_start(matrix, i + 1), j;
        for (; k < end && (j = psc_entry_column(&layout, k) - first) < count; k++) {
            int64_t place = j * depth + part.counts[j]++;
            part.rows[place] = i;
            part.values[place] = psc_entry_value(&layout, k);
        }
        part.cursors[i] = k;
    }
}

static void add_column(double *sums, int64_t m, const int32_t *rows, const double *values,
                       int32_t count, double compliance) {
    for (int32_t a = 0; a < count; a++) {
        double *column = sums + rows[a] * m, factor = compliance * values[a];
        sums[m * m + rows[a]] += fabs(factor * values[a]);
        for (int32_t b = a; compliance > 0 && b < count; b++)
            column[rows[b]] += factor * values[b];
    }
}

typedef struct job {
    const psc_dual_hessian *self;
    const bool *is_active;
    const double *compliances;
} job;

static void sum_part(const void *context, int task) {
    const job *work = context;
    const psc_dual_hessian *self = work->self;
    const psc_matrix *matrix = self->matrix;
    const psc_hessian_part part = self->parts[task];
    const int64_t m = matrix->rows, depth = self->depth, block = self->room / depth;
    int64_t first = matrix->columns * task / self->part_count,
            end = matrix->columns * (task + 1) / self->part_count;
    memset(part.sums, 0, (size_t)(m * (m + 1)) * sizeof *part.sums);
    for (int64_t i = 0; i < m; i++)
        part.cursors[i] = find_column(matrix, i, work->is_active[i] ? first : matrix->columns);
    for (; first < end; first += block) {
        int64_t count = psc_min_count(block, end - first);
        transpose_block(self, part, first, count);
        for (int64_t j = 0; j < count; j++)
            add_column(part.sums, m, part.rows + j * depth, part.values + j * depth, part.counts[j],
                       work->compliances[first + j]);
    }
}

double *psc_sum_dual_hessian(psc_dual_hessian *self, const bool *is_active,
                             const double *compliances, double *scratch) {
    psc_space space = {self->matrix->rows * (self->matrix->rows + 1), 1};
    double *sums = self->parts[0].sums;
    self->depth = self->depth ? self->depth : longest_column(self->matrix, scratch);
    psc_share_tasks(self->threads, self->part_count, sum_part,
                    &(job){self, is_active, compliances});
    for (int k = 1; k < self->part_count; k++)
        psc_combine(space, sums, 1, sums, 1, self->parts[k].sums);
    return sums;
}
