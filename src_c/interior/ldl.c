/* Left-looking, by panels: adjacent columns that share a pattern update a column in one pass. */
#include "ldl.h"

#include "twofold.h"

enum { NONE = -1, PANEL_WIDTH = 4 };

void psc_ldl_carve(psc_ldl *self, psc_arena *arena, int64_t nodes, int64_t capacity) {
    self->nodes = (int32_t)nodes;
    self->capacity = (int32_t)capacity;
    PSC_TAKE(arena, self->order, nodes);
    PSC_TAKE(arena, self->place, nodes);
    PSC_TAKE(arena, self->starts, nodes + 1);
    PSC_TAKE(arena, self->panel, nodes);
    PSC_TAKE(arena, self->scratch, PSC_ORDER_SCRATCH * nodes);
    PSC_TAKE(arena, self->pivots.high, nodes);
    PSC_TAKE(arena, self->pivots.low, nodes);
    PSC_TAKE(arena, self->work.high, nodes);
    PSC_TAKE(arena, self->work.low, nodes);
    PSC_TAKE(arena, self->indices, capacity);
    PSC_TAKE(arena, self->values.high, capacity);
    PSC_TAKE(arena, self->values.low, capacity);
}

/* Finds each row of L by climbing the elimination tree, and counts or stores its entries. */
static bool trace_rows(psc_ldl *self, const psc_graph *graph, double max_flops, bool store) {
    int32_t *counts = self->scratch, *parent = counts + self->nodes, *seen = parent + self->nodes;
    int64_t entries = 0;
    self->flops = 0;
    for (int32_t row = 0; row < self->nodes; row++) {
        int32_t node = self->order[row];
        counts[row] = 0, parent[row] = NONE, seen[row] = row;
        for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++)
            for (int32_t k = self->place[graph->neighbours[p]]; k < row && seen[k] != row;
                 k = parent[k]) {
                if (parent[k] == NONE)
                    parent[k] = row;
                if (store)
                    self->indices[self->starts[k] + counts[k]] = row;
                seen[k] = row;
                self->flops += 2.0 * counts[k]++ + 1;
                entries++;
            }
        if (entries > self->capacity || self->flops > max_flops)
            return false;
    }
    return true;
}

bool psc_ldl_analyse(psc_ldl *self, const psc_graph *graph, double max_flops) {
    const int32_t *counts = self->scratch, *parent = counts + self->nodes;
    for (int32_t k = 0; k < self->nodes; k++)
        self->place[self->order[k]] = k;
    if (!trace_rows(self, graph, max_flops, false))
        return false;
    self->starts[0] = 0;
    for (int32_t k = 0; k < self->nodes; k++) {
        self->starts[k + 1] = self->starts[k] + counts[k];
        bool nested = k > 0 && parent[k - 1] == k && counts[k - 1] == counts[k] + 1;
        self->panel[k] = nested && k - self->panel[k - 1] < PANEL_WIDTH ? self->panel[k - 1] : k;
    }
    return trace_rows(self, graph, max_flops, true);
}

static psc_twofold get(psc_split_array array, int32_t k) {
    return (psc_twofold){array.high[k], array.low[k]};
}

static void set(psc_split_array array, int32_t k, psc_twofold value) {
    array.high[k] = value.high;
    array.low[k] = value.low;
}

/* work -= factor * (the entries of L from begin to end) */
static void scatter(psc_ldl *self, int32_t begin, int32_t end, double factor) {
    for (int32_t p = begin; p < end; p++)
        self->work.high[self->indices[p]] -= factor * self->values.high[p];
}

static void scatter_twofold(psc_ldl *self, int32_t begin, int32_t end, psc_twofold factor) {
    for (int32_t p = begin; p < end; p++) {
        int32_t row = self->indices[p];
        set(self->work, row,
            psc_twofold_subtract(get(self->work, row), factor, get(self->values, p)));
    }
}

static void apply_full_panel(psc_ldl *self, int32_t first, int32_t length) {
    const int32_t *rows = self->indices + self->starts[first + 1] - length;
    const double *tail[PANEL_WIDTH];
    double factor[PANEL_WIDTH], *work = self->work.high;
    for (int c = 0; c < PANEL_WIDTH; c++) {
        tail[c] = self->values.high + self->starts[first + c + 1] - length;
        factor[c] = tail[c][0] * self->pivots.high[first + c];
    }
    for (int32_t p = 0; p < length; p++)
        work[rows[p]] -= (factor[0] * tail[0][p] + factor[1] * tail[1][p]) +
                         (factor[2] * tail[2][p] + factor[3] * tail[3][p]);
}

/* Updates the column in work by the last length entries of columns first to last. */
static void apply_columns(psc_ldl *self, int32_t first, int32_t last, int32_t length) {
    if (!self->twofold && last - first + 1 == PANEL_WIDTH) {
        apply_full_panel(self, first, length);
        return;
    }
    for (int32_t k = first; k <= last; k++) {
        int32_t end = self->starts[k + 1], begin = end - length;
        if (self->twofold)
            scatter_twofold(self, begin, end,
                            psc_twofold_multiply(get(self->values, begin), get(self->pivots, k)));
        else
            scatter(self, begin, end, self->values.high[begin] * self->pivots.high[k]);
    }
}

static void load_column(psc_ldl *self, const psc_graph *graph, int32_t k, double diagonal) {
    int32_t node = self->order[k];
    set(self->work, k, (psc_twofold){diagonal, 0});
    for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++)
        set(self->work, self->indices[p], (psc_twofold){0, 0});
    for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++)
        self->work.high[self->place[graph->neighbours[p]]] = graph->values[p];
}

static void store_column(psc_ldl *self, int32_t k, double diagonal) {
    psc_twofold pivot = get(self->work, k);
    /* Only rounding can shrink a pivot below its diagonal entry or change its sign. */
    if (!(pivot.high / diagonal > 0.5))
        pivot = (psc_twofold){copysign(fmax(fabs(pivot.high), fabs(diagonal)), diagonal), 0};
    set(self->pivots, k, pivot);
    for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++) {
        if (self->twofold)
            set(self->values, p, psc_twofold_divide(get(self->work, self->indices[p]), pivot));
        else
            self->values.high[p] = self->work.high[self->indices[p]] / pivot.high;
    }
}

/* A finished panel, named by its last column, waits in the list of the next column it updates. */
typedef struct {
    int32_t *head, *next, *remaining;
} waiting_lists;

static void defer_panel(const psc_ldl *self, waiting_lists lists, int32_t last, int32_t remaining) {
    if (remaining == 0)
        return;
    int32_t target = self->indices[self->starts[last + 1] - remaining];
    lists.remaining[last] = remaining;
    lists.next[last] = lists.head[target];
    lists.head[target] = last;
}

void psc_ldl_factorise(psc_ldl *self, const psc_graph *graph, const double *diagonal) {
    size_t nodes = (size_t)self->nodes;
    waiting_lists lists = {self->scratch, self->scratch + nodes, self->scratch + 2 * nodes};
    for (int32_t k = 0; k < self->nodes; k++)
        lists.head[k] = NONE;
    for (int32_t k = 0; k < self->nodes; k++) {
        int32_t count = self->starts[k + 1] - self->starts[k];
        load_column(self, graph, k, diagonal[self->order[k]]);
        for (int32_t last = lists.head[k], next; last != NONE; last = next) {
            next = lists.next[last];
            apply_columns(self, self->panel[last], last, lists.remaining[last]);
            defer_panel(self, lists, last, lists.remaining[last] - 1);
        }
        apply_columns(self, self->panel[k], k - 1, count + 1);
        store_column(self, k, diagonal[self->order[k]]);
        if (k + 1 == self->nodes || self->panel[k + 1] != self->panel[k])
            defer_panel(self, lists, k, count);
    }
}

static void substitute(psc_ldl *self) {
    double *work = self->work.high;
    for (int32_t k = 0; k < self->nodes; k++)
        scatter(self, self->starts[k], self->starts[k + 1], work[k]);
    for (int32_t k = self->nodes - 1; k >= 0; k--) {
        double sum = work[k] / self->pivots.high[k];
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++)
            sum -= self->values.high[p] * work[self->indices[p]];
        work[k] = sum;
    }
}

static void substitute_twofold(psc_ldl *self) {
    for (int32_t k = 0; k < self->nodes; k++)
        scatter_twofold(self, self->starts[k], self->starts[k + 1], get(self->work, k));
    for (int32_t k = self->nodes - 1; k >= 0; k--) {
        psc_twofold sum = psc_twofold_divide(get(self->work, k), get(self->pivots, k));
        for (int32_t p = self->starts[k]; p < self->starts[k + 1]; p++)
            sum =
                psc_twofold_subtract(sum, get(self->values, p), get(self->work, self->indices[p]));
        set(self->work, k, sum);
    }
}

void psc_ldl_solve(psc_ldl *self, double *vector) {
    for (int32_t k = 0; k < self->nodes; k++)
        set(self->work, k, (psc_twofold){vector[self->order[k]], 0});
    (self->twofold ? substitute_twofold : substitute)(self);
    for (int32_t k = 0; k < self->nodes; k++)
        vector[self->order[k]] = self->work.high[k];
}
