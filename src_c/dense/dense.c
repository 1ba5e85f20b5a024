#include "dense/dense.h"

#include "support/parallel.h"

enum { STRIP = 96 };  /* rows whose places are looked up together */
enum { STREAMS = 8 }; /* columns that the CPU can prefetch at once */

static int32_t least(int32_t a, int32_t b) {
    return a < b ? a : b;
}

/* One column has nothing to gain from packing. */
static void update_by_column(const psc_update *update, int32_t top, int32_t rows) {
    const double *a = update->a.at;
    int32_t places[STRIP];
    for (int32_t i = 0; i < rows; i++)
        places[i] = psc_place_in(update, top + i);
    for (int32_t j = 0; j < least(update->columns, top + rows); j++) {
        double *c = psc_block_from(update->c, 0, psc_place_in(update, j)).at;
        double factor = a[j] * update->weights[0];
        for (int32_t i = j > top ? j - top : 0; i < rows; i++)
            c[places[i]] -= a[top + i] * factor;
    }
}

void psc_update_rows(const psc_dense_kernels *kernels, const psc_update *update, int32_t begin,
                     int32_t end) {
    for (int32_t top = begin; update->depth == 1 && top < end; top += STRIP)
        update_by_column(update, top, least(STRIP, end - top));
    for (int32_t left = 0; update->depth > 1 && left < least(update->columns, end);
         left += PSC_BLOCK_COLUMNS)
        kernels->update(update, left, begin > left ? begin : left, end);
}

/* Leaves diag(pivots) L^T above the diagonal, for the rows below. */
void psc_panel_factorise_head(const psc_dense_kernels *kernels, psc_panel panel,
                              const double *floors, double *pivots) {
    for (int32_t j = 0; j < panel.width; j++) {
        double *column = psc_block_from(panel.block, 0, j).at;
        if (j > 0)
            kernels->subtract(panel.width - j, j, psc_block_from(panel.block, j, 0), column,
                              column + j);
        pivots[j] = psc_pivot_is_sound(column[j], floors[j])
                        ? column[j]
                        : psc_replace_pivot(column[j], floors[j]);
        for (int32_t i = j + 1; i < panel.width; i++) {
            *psc_block_from(panel.block, j, i).at = column[i];
            column[i] /= pivots[j];
        }
    }
}

void psc_panel_factorise_rows(const psc_dense_kernels *kernels, psc_panel panel,
                              const double *pivots, int32_t begin, int32_t end) {
    enum { ROWS = 32 };
    for (int32_t top = begin; top < end; top += ROWS)
        for (int32_t j = 0, rows = least(ROWS, end - top); j < panel.width; j++) {
            double *column = psc_block_from(panel.block, 0, j).at, inverse = 1 / pivots[j];
            if (j > 0)
                kernels->subtract(rows, j, psc_block_from(panel.block, top, 0), column,
                                  column + top);
            for (int32_t i = top; i < top + rows; i++)
                column[i] *= inverse;
        }
}

void psc_panel_forward(const psc_dense_kernels *kernels, psc_panel panel, double *vector) {
    for (int32_t left = 0; left < panel.width; left += STREAMS) {
        int32_t right = least(left + STREAMS, panel.width);
        for (int32_t j = left; j < right; j++)
            for (int32_t i = j + 1; i < right; i++)
                vector[i] -= *psc_block_from(panel.block, i, j).at * vector[j];
        kernels->subtract(panel.height - right, right - left,
                          psc_block_from(panel.block, right, left), vector + left, vector + right);
    }
}

void psc_panel_backward(const psc_dense_kernels *kernels, psc_panel panel, double *vector) {
    for (int32_t right = panel.width; right > 0; right -= STREAMS) {
        int32_t left = right - least(STREAMS, right);
        double sums[STREAMS];
        kernels->dots(panel.height - right, right - left, psc_block_from(panel.block, right, left),
                      vector + right, sums);
        for (int32_t j = right - 1; j >= left; j--) {
            for (int32_t i = j + 1; i < right; i++)
                sums[j - left] += *psc_block_from(panel.block, i, j).at * vector[i];
            vector[j] -= sums[j - left];
        }
    }
}

typedef struct shared_work {
    const psc_dense_kernels *kernels;
    psc_update update;
    psc_panel panel;
    int tasks;
} shared_work;

/* The blocks of a triangle shrink, so they are dealt out in turn. */
static void update_task(const void *context, int task) {
    const shared_work *work = context;
    int32_t order = work->update.columns;
    for (int32_t left = task * PSC_BLOCK_COLUMNS; left < order;
         left += work->tasks * PSC_BLOCK_COLUMNS)
        work->kernels->update(&work->update, left, left, order);
}

bool psc_dense_subtract(const psc_dense *dense, int32_t order, int32_t depth, psc_block a,
                        const double *weights, psc_block c) {
    for (int32_t k = 0; k < depth; k += PSC_PANEL_WIDTH) {
        int32_t width = least(PSC_PANEL_WIDTH, depth - k);
        shared_work work = {dense->kernels,
                            {psc_block_from(a, 0, k), c, weights + k, order, width},
                            .tasks = psc_dense_tasks(dense, (double)order * order * width)};
        psc_run_tasks(work.tasks, update_task, &work);
        if (psc_poll(dense->control))
            return false;
    }
    return true;
}

static void panel_task(const void *context, int task) {
    const shared_work *work = context;
    int64_t width = work->panel.width, rows = work->panel.height - width;
    psc_panel_factorise_rows(work->kernels, work->panel, work->update.weights,
                             (int32_t)(width + rows * task / work->tasks),
                             (int32_t)(width + rows * (task + 1) / work->tasks));
}

static psc_panel panel_at(psc_block c, int32_t order, int32_t j) {
    return (psc_panel){psc_block_from(c, j, j), least(PSC_PANEL_WIDTH, order - j), order - j};
}

bool psc_dense_factorise(const psc_dense *dense, int32_t order, psc_block c, const double *floors,
                         double *pivots) {
    for (int32_t j = 0; j < order; j += PSC_PANEL_WIDTH) {
        psc_panel panel = panel_at(c, order, j);
        int32_t next = j + panel.width, rest = order - next;
        psc_panel_factorise_head(dense->kernels, panel, floors + j, pivots + j);
        if (rest == 0)
            break;
        shared_work work = {dense->kernels,
                            {.weights = pivots + j},
                            panel,
                            psc_dense_tasks(dense, (double)rest * panel.width * panel.width)};
        psc_run_tasks(work.tasks, panel_task, &work);
        if (!psc_dense_subtract(dense, rest, panel.width, psc_block_from(c, next, j), pivots + j,
                                psc_block_from(c, next, next)))
            return false;
    }
    return true;
}

void psc_dense_solve(const psc_dense *dense, int32_t order, psc_block factor, const double *pivots,
                     double *vector) {
    psc_panel whole = {factor, order, order};
    psc_panel_forward(dense->kernels, whole, vector);
    for (int32_t j = 0; j < order; j++)
        vector[j] /= pivots[j];
    psc_panel_backward(dense->kernels, whole, vector);
}
