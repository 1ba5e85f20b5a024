#include "interior/panel_twofold.h"

enum { STRIP = 128 };

static psc_split_array column_from(psc_split_panel panel, int32_t row, int32_t column) {
    return psc_split_from(panel.values, row + (int64_t)column * panel.height);
}

/* Subtracts from `out` rows of the first `depth` columns of L, times D and their row j. */
static void subtract_columns(const psc_dense_kernels *kernels, psc_split_panel panel, int32_t depth,
                             int32_t j, int32_t top, int32_t rows, psc_split_array out) {
    for (int32_t k = 0; k < depth; k++) {
        psc_twofold entry = psc_split_get(column_from(panel, 0, k), j);
        if (entry.high != 0)
            kernels->subtract_twofold(rows, column_from(panel, top, k),
                                      psc_twofold_multiply(entry, psc_split_get(panel.pivots, k)),
                                      out);
    }
}

void psc_split_update_rows(const psc_dense_kernels *kernels, const psc_split_update *update,
                           int32_t begin, int32_t end) {
    double high[STRIP], low[STRIP];
    psc_split_array gathered = {high, low};
    const int32_t *labels = update->labels, *places = update->places;
    for (int32_t j = update->first; j < update->last; j++) {
        psc_split_array column = column_from(update->target, 0, places[labels[j]]);
        for (int32_t top = j > begin ? j : begin; top < end; top += STRIP) {
            int32_t rows = (int32_t)psc_min_count(STRIP, end - top);
            for (int32_t i = 0; i < rows; i++)
                psc_split_set(gathered, i, psc_split_get(column, places[labels[top + i]]));
            subtract_columns(kernels, update->source, update->source.width, j, top, rows, gathered);
            for (int32_t i = 0; i < rows; i++)
                psc_split_set(column, places[labels[top + i]], psc_split_get(gathered, i));
        }
    }
}

static void divide_column(psc_split_panel panel, int32_t j, int32_t begin, int32_t end) {
    psc_twofold inverse = psc_twofold_divide((psc_twofold){1, 0}, psc_split_get(panel.pivots, j));
    psc_split_array column = column_from(panel, 0, j);
    for (int32_t i = begin; i < end; i++)
        psc_split_set(column, i, psc_twofold_multiply(psc_split_get(column, i), inverse));
}

void psc_split_factorise_head(const psc_dense_kernels *kernels, psc_split_panel panel,
                              const double *floors) {
    for (int32_t j = 0; j < panel.width; j++) {
        subtract_columns(kernels, panel, j, j, j, panel.width - j, column_from(panel, j, j));
        psc_twofold pivot = psc_split_get(column_from(panel, 0, j), j);
        if (!psc_pivot_is_sound(pivot.high, floors[j]))
            pivot = (psc_twofold){psc_replace_pivot(pivot.high, floors[j]), 0};
        psc_split_set(panel.pivots, j, pivot);
        divide_column(panel, j, j + 1, panel.width);
    }
}

void psc_split_factorise_rows(const psc_dense_kernels *kernels, psc_split_panel panel,
                              int32_t begin, int32_t end) {
    for (int32_t j = 0; j < panel.width; j++) {
        subtract_columns(kernels, panel, j, j, begin, end - begin, column_from(panel, begin, j));
        divide_column(panel, j, begin, end);
    }
}

void psc_split_forward(const psc_dense_kernels *kernels, psc_split_panel panel,
                       psc_split_array vector) {
    for (int32_t j = 0; j < panel.width; j++)
        kernels->subtract_twofold(panel.height - j - 1, column_from(panel, j + 1, j),
                                  psc_split_get(vector, j), psc_split_from(vector, j + 1));
}

/* The columns are independent below the head, so their chains of additions overlap there. */
void psc_split_backward(psc_split_panel panel, psc_split_array vector) {
    for (int32_t i = panel.height - 1; i > 0; i--) {
        psc_twofold known = psc_split_get(vector, i);
        for (int32_t j = 0; j < i && j < panel.width; j++)
            psc_split_set(vector, j,
                          psc_twofold_subtract(psc_split_get(vector, j),
                                               psc_split_get(column_from(panel, 0, j), i), known));
    }
}
