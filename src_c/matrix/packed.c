/* A faster copy of the entries: float32 values where that is exact, and the smallest indices,
 * shuffled where that pays. The entries keep their order, so every sum keeps its bits. */
#include "matrix/setup.h"
#include "matrix/shuffle.h"

enum { SMALLEST_WORTH_PACKING = 1 << 18 }; /* below this the matrix lives in the cache anyway */

void psc_reserve_packed(psc_matrix *matrix, psc_arena *arena) {
    const psc_layout *given = &matrix->given;
    if (matrix->low_memory || matrix->nonzeros < SMALLEST_WORTH_PACKING)
        return;
    int value_type = matrix->fits_float32 ? PSC_FLOAT32 : PSC_FLOAT64;
    int index_type = matrix->columns <= UINT16_MAX + 1 ? PSC_UINT16
                     : matrix->columns <= INT32_MAX    ? PSC_INT32
                                                       : given->index_type;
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

static int64_t pack_block(const void *context, int shard, psc_rows rows, double *unused) {
    const psc_matrix *matrix = context;
    const psc_entries given = matrix->given.entries, packed = matrix->packed.entries;
    int64_t begin = psc_row_start(matrix, rows.first), end = psc_row_start(matrix, rows.last);
    (void)shard, (void)unused;
    if (packed.values != given.values)
        CONVERT(float, packed.values, double, given.values, +);
    if (packed.indices != given.indices)
        pack_indices(matrix, begin, end);
    return 0;
}

static double entry_size(const psc_layout *layout) {
    return (double)(psc_value_size(layout->value_type) + psc_index_size(layout->index_type));
}

/* The share of a pass that the packed layout saves. */
static double saving(const psc_matrix *matrix) {
    const double by_shuffling = 0.4;
    return 1 - entry_size(&matrix->packed) / entry_size(&matrix->given) +
           (matrix->packed.is_shuffled ? by_shuffling : 0);
}

void psc_consider_packing(psc_shards *shards, double passes) {
    const double packing_cost = 3, small_pass = 0.2; /* in passes; small ones stay in the cache */
    psc_matrix *matrix = shards->matrix;
    const psc_layout *packed = &matrix->packed, *given = &matrix->given;
    if (!packed->kernels || matrix->is_packed)
        return;
    matrix->passes_unpacked += passes;
    if (passes < small_pass || matrix->passes_unpacked * saving(matrix) < packing_cost)
        return;
    psc_each_block(shards, psc_all_rows(shards), pack_block, matrix, NULL);
    if (shards->control->pending)
        return;
    matrix->is_packed = true;
    matrix->fast = packed->is_shuffled
                       ? psc_layout_of(matrix, packed->entries.values, packed->value_type,
                                       given->entries.indices, given->index_type)
                       : *packed;
}
