#include "matrix/packed.h"

#include "matrix/shuffle.h"

enum { SMALLEST_WORTH_PACKING = 1 << 18 }; /* below this the matrix lives in the cache anyway */
enum { PACKED = -1 };

static int smallest_index_type(const psc_matrix *matrix) {
    if (psc_is_dense(matrix) || matrix->columns > INT32_MAX)
        return matrix->given.index_type;
    return matrix->columns <= UINT16_MAX + 1 ? PSC_UINT16 : PSC_INT32;
}

void psc_reserve_packed(psc_matrix *matrix, psc_arena *arena) {
    const psc_layout *given = &matrix->given;
    if (matrix->low_memory || matrix->nonzeros < SMALLEST_WORTH_PACKING)
        return;
    int value_type = matrix->fits_float32 ? PSC_FLOAT32 : PSC_FLOAT64;
    int index_type = smallest_index_type(matrix);
    bool shuffles = psc_shuffle_pays(matrix), new_values = value_type != given->value_type;
    bool new_indices = shuffles || index_type != given->index_type;
    if (!new_values && !new_indices)
        return;
    psc_entries entries = given->entries;
    if (new_values)
        entries.values = psc_take(arena, matrix->nonzeros, psc_value_size(value_type));
    if (new_indices)
        entries.indices = psc_take(arena, matrix->nonzeros, psc_index_size(index_type));
    matrix->packed = psc_layout_of(matrix, entries.values, value_type, entries.indices, index_type);
    matrix->packed.is_shuffled = shuffles;
    matrix->block_reads = psc_take(arena, matrix->blocks, sizeof *matrix->block_reads);
    if (matrix->block_reads)
        memset(matrix->block_reads, 0, (size_t)matrix->blocks * sizeof *matrix->block_reads);
}

#define CONVERT(To, to, From, from, convert)                                                       \
    for (int64_t k = begin; k < end; k++)                                                          \
    ((To *)(uintptr_t)(to))[k] = (To)convert(((const From *)(from))[k])

#define PLACE(column) psc_shuffled((int32_t)(column), shuffled_columns)

static void pack_indices(const psc_matrix *matrix, int64_t begin, int64_t end) {
    const void *from = matrix->given.entries.indices, *to = matrix->packed.entries.indices;
    int32_t shuffled_columns = matrix->packed.is_shuffled ? (int32_t)matrix->columns : 0;
    bool is_wide = matrix->given.index_type == PSC_INT64;
    if (matrix->packed.index_type == PSC_INT32 && is_wide)
        CONVERT(int32_t, to, int64_t, from, PLACE);
    else if (matrix->packed.index_type == PSC_INT32)
        CONVERT(int32_t, to, int32_t, from, PLACE);
    else if (is_wide)
        CONVERT(uint16_t, to, int64_t, from, PLACE);
    else if (shuffled_columns)
        CONVERT(uint16_t, to, int32_t, from, PLACE);
    else
        CONVERT(uint16_t, to, int32_t, from, +);
}

static void pack_block(psc_matrix *matrix, int64_t block) {
    const psc_entries given = matrix->given.entries, packed = matrix->packed.entries;
    int64_t begin = psc_row_start(matrix, matrix->block_starts[block]);
    int64_t end = psc_row_start(matrix, matrix->block_starts[block + 1]);
    if (packed.values != given.values)
        CONVERT(float, packed.values, double, given.values, +);
    if (packed.indices != given.indices)
        pack_indices(matrix, begin, end);
    matrix->block_reads[block] = PACKED;
}

const psc_layout *psc_layout_of_block(const psc_matrix *matrix, int64_t block) {
    bool is_ready = matrix->is_packed || (matrix->block_reads && !matrix->packed.is_shuffled &&
                                          matrix->block_reads[block] == PACKED);
    return is_ready ? &matrix->packed : &matrix->given;
}

static double entry_size(const psc_layout *layout) {
    return (double)(psc_value_size(layout->value_type) + psc_index_size(layout->index_type));
}

/* How often the entries must be read to repay packing them. */
static double break_even(const psc_matrix *matrix) {
    const double packing_cost = 3, saved_by_shuffling = 0.6; /* in passes */
    double saving = 1 - entry_size(&matrix->packed) / entry_size(&matrix->given);
    return packing_cost / (saving + (matrix->packed.is_shuffled ? saved_by_shuffling : 0));
}

void psc_count_reads(psc_matrix *matrix, int64_t block, int64_t entries) {
    if (!matrix->block_reads || matrix->tiles || matrix->block_reads[block] == PACKED)
        return;
    int64_t size = psc_row_start(matrix, matrix->block_starts[block + 1]) -
                   psc_row_start(matrix, matrix->block_starts[block]);
    if ((double)(matrix->block_reads[block] += entries) >= break_even(matrix) * (double)size)
        pack_block(matrix, block);
}

static int64_t pack_if_needed(const void *context, int shard, psc_rows rows, double *unused) {
    psc_matrix *matrix = ((const psc_shards *)context)->matrix;
    (void)shard, (void)unused;
    if (matrix->block_reads[rows.block] != PACKED)
        pack_block(matrix, rows.block);
    return 0;
}

void psc_count_passes(psc_shards *shards, double passes) {
    const double large_pass = 0.25;
    psc_matrix *matrix = shards->matrix;
    const psc_layout *packed = &matrix->packed, *given = &matrix->given;
    if (!matrix->block_reads || matrix->is_packed)
        return;
    matrix->large_passes = passes < large_pass ? 0 : matrix->large_passes + passes;
    if (matrix->large_passes < break_even(matrix))
        return;
    psc_each_block(shards, psc_all_rows(shards), pack_if_needed, shards, NULL);
    if (shards->control->pending)
        return;
    matrix->is_packed = true;
    matrix->fast = packed->is_shuffled
                       ? psc_layout_of(matrix, packed->entries.values, packed->value_type,
                                       given->entries.indices, given->index_type)
                       : *packed;
}
