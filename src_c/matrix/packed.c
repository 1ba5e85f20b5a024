/* A narrower copy of the entries: float32 values where that is exact, and the smallest indices. */
#include "matrix/setup.h"

enum { SMALLEST_WORTH_PACKING = 1 << 18 }; /* below this the matrix lives in the cache anyway */

void psc_reserve_packed(psc_matrix *matrix, psc_arena *arena) {
    const psc_layout *given = &matrix->given;
    int value_type = matrix->fits_float32 ? PSC_FLOAT32 : PSC_FLOAT64;
    int index_type = matrix->columns <= UINT16_MAX + 1 ? PSC_UINT16
                     : matrix->columns <= INT32_MAX    ? PSC_INT32
                                                       : given->index_type;
    bool new_values = value_type != given->value_type,
         new_indices = index_type != given->index_type;
    if (matrix->low_memory || matrix->nonzeros < SMALLEST_WORTH_PACKING ||
        !(new_values || new_indices))
        return;
    psc_entries entries = given->entries;
    if (new_values)
        entries.values = psc_take(arena, matrix->nonzeros, psc_value_size(value_type));
    if (new_indices)
        entries.indices = psc_take(arena, matrix->nonzeros, psc_index_size(index_type));
    matrix->packed = psc_layout_of(matrix, entries.values, value_type, entries.indices, index_type);
}

#define NARROW(To, to, From, from)                                                                 \
    for (int64_t k = begin; k < end; k++)                                                          \
    ((To *)(uintptr_t)(to))[k] = (To)((const From *)(from))[k]

static int64_t pack_block(const void *context, int shard, psc_rows rows, double *unused) {
    const psc_matrix *matrix = context;
    const psc_layout given = matrix->given, packed = matrix->packed;
    int64_t begin = psc_row_start(matrix, rows.first), end = psc_row_start(matrix, rows.last);
    (void)shard, (void)unused;
    if (packed.value_type != given.value_type)
        NARROW(float, packed.entries.values, double, given.entries.values);
    if (packed.index_type == given.index_type)
        return 0;
    if (packed.index_type == PSC_INT32)
        NARROW(int32_t, packed.entries.indices, int64_t, given.entries.indices);
    else if (given.index_type == PSC_INT32)
        NARROW(uint16_t, packed.entries.indices, int32_t, given.entries.indices);
    else
        NARROW(uint16_t, packed.entries.indices, int64_t, given.entries.indices);
    return 0;
}

static double entry_size(const psc_layout *layout) {
    return (double)(psc_value_size(layout->value_type) + psc_index_size(layout->index_type));
}

void psc_consider_packing(psc_shards *shards, double passes) {
    const double packing_cost = 3, small_pass = 0.2; /* in passes; small ones stay in the cache */
    psc_matrix *matrix = shards->matrix;
    if (!matrix->packed.kernels || matrix->fast.kernels == matrix->packed.kernels)
        return;
    matrix->passes_unpacked += passes;
    double saving = 1 - entry_size(&matrix->packed) / entry_size(&matrix->given);
    if (passes < small_pass || matrix->passes_unpacked * saving < packing_cost)
        return;
    psc_each_block(shards, psc_all_rows(shards), pack_block, matrix, NULL);
    if (!shards->control->pending)
        matrix->fast = matrix->packed;
}
