/* The one read of set-up: checks, signs, row norms and column norms together. */
#include <inttypes.h>

#include "matrix/setup.h"
#include "matrix/tiles.h"
#include "matrix/tuning.h"

#define SMALLEST_NORM 1e-150 /* stands in for a norm whose square underflows */

typedef struct findings {
    bool irregular, needs_float64;
    double largest_norm; /* infinite if a value is not finite */
} findings;

typedef struct inspector {
    psc_matrix *matrix;
    findings *by_shard;
} inspector;

/* Rounded up. A share that is not a number counts as the whole. */
static unsigned char peak_of(double largest, double norm) {
    return (unsigned char)psc_min(1 + (PSC_WHOLE_NORM - 1) * largest / norm, PSC_WHOLE_NORM);
}

static double record_norms(psc_matrix *matrix, psc_batch *batch, const psc_inspection *found) {
    double largest = 0;
    for (int r = 0; r < batch->count; r++) {
        int64_t row = batch->row[r];
        double norm = psc_max(matrix->signs[row] ? SMALLEST_NORM : 0, sqrt(batch->value[r]));
        matrix->row_norms[row] = norm;
        matrix->peaks[row] = peak_of(found->largest[r], norm);
        largest = psc_max(largest, norm == norm ? norm : INFINITY);
        batch->value[r] = 1;
    }
    return largest;
}

static int64_t inspect_block(const void *context, int shard, psc_rows rows, double *squares) {
    const inspector *self = context;
    psc_matrix *matrix = self->matrix;
    const psc_layout *layout = &matrix->given;
    psc_inspection inspection = {.columns = matrix->columns, .signs = matrix->signs};
    findings *found = &self->by_shard[shard];
    double largest = found->largest_norm;
    psc_walk walk;
    psc_walk_init(&walk, matrix, rows, (psc_row_filter){0});
    for (psc_batch *batch;
         !found->irregular && !inspection.irregular && (batch = psc_walk_next(&walk));) {
        layout->kernels->inspect(layout->entries, batch, &inspection);
        largest = psc_max(largest, record_norms(matrix, batch, &inspection));
        if (squares && !inspection.irregular)
            layout->kernels->scatter[PSC_SQUARED](layout->entries, batch, squares);
    }
    found->irregular |= inspection.irregular;
    found->needs_float64 |= inspection.needs_float64;
    found->largest_norm = largest;
    return 0;
}

static findings read_entries(psc_shards *shards, findings *by_shard, double *squares) {
    psc_matrix *matrix = shards->matrix;
    findings all = {0};
    memset(by_shard, 0, (size_t)shards->count * sizeof *by_shard);
    psc_each_block(shards, psc_all_rows(shards), inspect_block, &(inspector){matrix, by_shard},
                   squares);
    for (int shard = 0; shard < shards->count; shard++) {
        all.irregular |= by_shard[shard].irregular;
        all.needs_float64 |= by_shard[shard].needs_float64;
        all.largest_norm = psc_max(all.largest_norm, by_shard[shard].largest_norm);
    }
    return all;
}

/* Names the first entry with a bad index or value; true if there is none. */
static bool check_entries(const psc_matrix *matrix, psc_control *control) {
    for (int64_t row = 0; row < matrix->rows; row++)
        for (int64_t k = psc_row_start(matrix, row); k < psc_row_start(matrix, row + 1); k++) {
            int64_t column = psc_entry_column(&matrix->given, k);
            double value = psc_entry_value(&matrix->given, k);
            if (column < 0 || column >= matrix->columns)
                return psc_fail(control, PSC_ERROR_MATRIX,
                                "A: row %" PRId64 " has the column index %" PRId64
                                ", out of range for %" PRId64 " columns",
                                row, column, matrix->columns);
            if (!isfinite(value))
                return psc_fail(control, PSC_ERROR_MATRIX,
                                "A: the entry at row %" PRId64 ", column %" PRId64
                                " is %s; entries must be finite",
                                row, column, isnan(value) ? "NaN" : "infinite");
        }
    return true;
}

static void inspect_locally(psc_shards *shards, findings *by_shard, double *squares,
                            psc_arena *arena) {
    psc_matrix *matrix = shards->matrix;
    findings found = read_entries(shards, by_shard, squares);
    if (found.irregular) {
        if (!psc_canonicalize(shards, arena)) {
            check_entries(matrix, shards->control);
            return;
        }
        found = read_entries(shards, by_shard, squares);
    }
    if (isinf(found.largest_norm))
        check_entries(matrix, shards->control);
    matrix->largest_norm = found.largest_norm;
    matrix->fits_float32 = !found.needs_float64;
}

/* Without `ones`, the inspection has summed this rank's squares already. */
static void finish_column_norms(psc_shards *shards, double *ones) {
    double *norms = shards->matrix->column_norms;
    if (!ones) {
        psc_reduce_vector(shards->control, norms, shards->matrix->columns);
    } else {
        psc_fill(shards->rows, ones, 1);
        psc_adjoint(shards, psc_all_rows(shards), PSC_SQUARED, ones, norms);
    }
    for (int64_t j = 0; j < shards->matrix->columns; j++)
        norms[j] = sqrt(norms[j]);
}

static bool sum_over_ranks(psc_matrix *matrix, psc_control *control) {
    double entries = (double)matrix->nonzeros;
    double sums[] = {entries, psc_is_dense(matrix) ? PSC_DENSE_ENTRY_COST * entries : entries};
    bool going = psc_reduce(control, sums, PSC_COUNT(sums), &matrix->largest_norm, 1);
    matrix->total_nonzeros = sums[0];
    matrix->entry_cost = sums[0] > 0 ? sums[1] / sums[0] : 1;
    return going;
}

bool psc_inspect_entries(psc_matrix *matrix, int threads, psc_arena *arena, psc_control *control) {
    psc_arena scratch = {0};
    psc_shards shards;
    psc_shards_init(&shards, matrix, threads, control, &scratch);
    findings *by_shard = psc_take(&scratch, shards.count, sizeof *by_shard);
    bool is_wide = psc_tiling_pays(matrix), fuses = psc_can_fuse(&shards) && !is_wide;
    double *ones = fuses ? NULL : psc_take_doubles(&scratch, matrix->rows);
    shards.shuffled = psc_take_doubles(&scratch, is_wide ? matrix->columns : 0);
    if (psc_agree_on_memory(control, scratch.failed)) {
        inspect_locally(&shards, by_shard, fuses ? matrix->column_norms : NULL, arena);
        if (is_wide && !control->error)
            psc_make_tiles(&shards, arena);
        if (sum_over_ranks(matrix, control))
            finish_column_norms(&shards, ones);
    }
    psc_arena_free(&scratch);
    return psc_agree(control);
}
