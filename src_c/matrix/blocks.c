/* Checks the row offsets and cuts the rows into blocks of about equal cost. */
#include <inttypes.h>

#include "matrix/setup.h"

enum { BLOCK_COST = 32768, ROW_COST = 8 }; /* in entries */

static int64_t first_decrease(const psc_matrix *matrix) {
    int64_t row = 0;
    while (row < matrix->rows && psc_row_start(matrix, row + 1) >= psc_row_start(matrix, row))
        row++;
    return row;
}

static bool check_offsets(const psc_matrix *matrix, psc_control *control) {
    if (psc_row_start(matrix, 0) != 0)
        return psc_fail(control, PSC_ERROR_MATRIX, "A: indptr[0] is %" PRId64 ", not 0",
                        psc_row_start(matrix, 0));
    int64_t row = first_decrease(matrix);
    if (row < matrix->rows)
        return psc_fail(control, PSC_ERROR_MATRIX,
                        "A: indptr decreases at row %" PRId64 ", from %" PRId64 " to %" PRId64, row,
                        psc_row_start(matrix, row), psc_row_start(matrix, row + 1));
    if (psc_row_start(matrix, row) != matrix->nonzeros)
        return psc_fail(control, PSC_ERROR_MATRIX,
                        "A: indptr ends at %" PRId64 ", but there are %" PRId64 " entries",
                        psc_row_start(matrix, row), matrix->nonzeros);
    return true;
}

static int64_t cost_before(const psc_matrix *matrix, int64_t row) {
    return ROW_COST * row + (psc_is_operator(matrix) ? 0 : psc_row_start(matrix, row));
}

static int64_t block_end(const psc_matrix *matrix, int64_t first) {
    int64_t low = first + 1, high = psc_min_count(matrix->rows, first + BLOCK_COST / ROW_COST);
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (cost_before(matrix, middle) - cost_before(matrix, first) < BLOCK_COST)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool psc_make_blocks(psc_matrix *matrix, psc_arena *arena, psc_control *control) {
    if (!psc_is_operator(matrix) && !check_offsets(matrix, control))
        return false;
    int64_t *starts =
        psc_take(arena, cost_before(matrix, matrix->rows) / BLOCK_COST + 2, sizeof *starts);
    if (!starts)
        return psc_fail(control, PSC_ERROR_MEMORY, "out of memory");
    int64_t blocks = 0;
    for (starts[0] = 0; starts[blocks] < matrix->rows; blocks++)
        starts[blocks + 1] = block_end(matrix, starts[blocks]);
    matrix->blocks = blocks;
    matrix->block_starts = starts;
    return true;
}
