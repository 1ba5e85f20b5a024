#include "interior/pattern.h"

#include "dense/dense.h"
#include "interior/tuning.h"

enum { NONE = -1 };

void psc_pattern_init(psc_pattern *self, int32_t nodes, int32_t capacity, psc_arena *arena) {
    *self = (psc_pattern){nodes, .capacity = capacity};
    PSC_TAKE(arena, self->order, nodes);
    PSC_TAKE(arena, self->place, nodes);
    PSC_TAKE(arena, self->last_neighbour, nodes);
    PSC_TAKE(arena, self->run_step, nodes);
    PSC_TAKE(arena, self->supernodes, nodes);
    PSC_TAKE(arena, self->scratch, PSC_ORDER_SCRATCH * (int64_t)nodes);
    PSC_TAKE(arena, self->rows, capacity);
}

/* The elimination tree of groups of columns: single ones at first, then supernodes. */
typedef struct {
    int32_t *group;          /* of each column */
    int32_t *parent, *count; /* of each group; the count is of the rows below its own */
    int32_t *seen, *spare[3];
} tree;

static tree tree_in_scratch(const psc_pattern *self) {
    int32_t *s = self->scratch;
    int64_t n = self->nodes;
    return (tree){s, s + n, s + 2 * n, s + 3 * n, {s + 4 * n, s + 5 * n, s + 6 * n}};
}

/* Finds each row of L by climbing the tree, and counts or stores its entries. */
static bool trace_rows(psc_pattern *self, const psc_graph *graph, psc_factor_limits limits,
                       bool store) {
    tree t = tree_in_scratch(self);
    int64_t entries = 0;
    for (int32_t row = self->leaves; row < self->nodes; row++) {
        int32_t node = self->order[row], own = t.group[row];
        t.count[own] = 0, t.parent[own] = NONE, t.seen[own] = row;
        for (int32_t p = graph->starts[node]; p < graph->starts[node + 1]; p++)
            for (int32_t k = t.group[self->place[graph->neighbours[p]]];
                 k < own && t.seen[k] != row; k = t.parent[k]) {
                const psc_supernode *s = &self->supernodes[k];
                if (t.parent[k] == NONE)
                    t.parent[k] = own;
                if (store)
                    self->rows[s->row_start + s->width + t.count[k]] = row;
                t.seen[k] = row;
                t.count[k]++;
                entries++;
            }
        if (entries > limits.entries || (row % 256 == 255 && psc_poll(limits.control)))
            return false;
    }
    return true;
}

static void permute(int32_t *values, const int32_t *new_place, int32_t count, int32_t *spare) {
    for (int32_t k = 0; k < count; k++)
        spare[new_place[k]] = values[k];
    memcpy(values, spare, (size_t)count * sizeof *values);
}

/* Puts the leaves first, and then each subtree in one piece, right before its root. Children keep
 * their order, in which the last is likeliest to share its parent's rows. */
static void postorder(psc_pattern *self, tree t, int32_t leaf_degree) {
    int32_t *size = t.spare[0], *new_place = t.spare[1], *end = t.spare[2], nodes = self->nodes;
    for (int32_t k = 0; k < nodes; k++)
        size[k] = t.count[k] > leaf_degree;
    for (int32_t k = 0; k < nodes; k++) {
        self->leaves += size[k] == 0;
        if (t.parent[k] != NONE)
            size[t.parent[k]] = (size[t.parent[k]] > 0 ? size[t.parent[k]] : 1) + size[k];
    }
    for (int32_t k = nodes - 1, forest_end = nodes, leaves = self->leaves; k >= 0; k--) {
        int32_t *room = size[k] == 0          ? &leaves
                        : t.parent[k] == NONE ? &forest_end
                                              : &end[t.parent[k]];
        end[k] = new_place[k] = *room - 1;
        *room -= size[k] > 0 ? size[k] : 1;
        t.parent[k] = t.parent[k] == NONE ? NONE : new_place[t.parent[k]];
    }
    permute(self->order, new_place, nodes, size);
    permute(t.parent, new_place, nodes, size);
    permute(t.count, new_place, nodes, size);
}

/* The most rows that a supernode ending in column k can have below it, or NONE if k cannot join
 * the one before it. A column may join its child, or siblings whose rows are nearly their
 * parent's, as those of a dense matrix are. */
static int32_t rows_if_joined(tree t, int32_t k, int32_t width) {
    enum { MOST_SIBLINGS = 24 };
    if (t.parent[k - 1] == k)
        return t.count[k];
    bool is_sibling = t.parent[k] == t.parent[k - 1] && t.parent[k] != NONE;
    return is_sibling && width <= MOST_SIBLINGS && width <= t.count[k] ? t.count[t.parent[k]] + 1
                                                                       : NONE;
}

/* A few stored zeros cost less than narrow panels do. */
static bool is_worth_joining(tree t, int32_t k, int32_t width, double nonzeros) {
    int32_t below = rows_if_joined(t, k, width);
    double stored = width * (below + (width + 1) / 2.0);
    double share = t.parent[k - 1] != k ? 0.4 : width <= 8 ? 0.3 : 0.08;
    return below != NONE && width <= PSC_PANEL_WIDTH &&
           stored - nonzeros <= share * stored + PSC_FREE_ZEROS;
}

/* A row that meets a leaf goes on from its parent. */
static void group_columns(psc_pattern *self, tree t) {
    double nonzeros = 0;
    self->count = 0;
    for (int32_t k = self->leaves; k < self->nodes; k++) {
        nonzeros += t.count[k] + 1;
        if (k == self->leaves ||
            !is_worth_joining(t, k, self->supernodes[self->count - 1].width + 1, nonzeros)) {
            self->supernodes[self->count++] = (psc_supernode){.first = k};
            nonzeros = t.count[k] + 1;
        }
        self->supernodes[t.group[k] = self->count - 1].width++;
    }
    for (int32_t k = 0; k < self->leaves; k++)
        t.group[k] = t.parent[k] == NONE ? NONE : t.group[t.parent[k]];
}

/* Returns the part of the pool that the rows take, or NONE if the values do not fit. */
static int32_t lay_out(psc_pattern *self, tree t, psc_factor_limits limits) {
    int64_t rows = 0, values = 0;
    for (int32_t k = 0; k < self->count; k++) {
        psc_supernode *s = &self->supernodes[k];
        s->height = s->width + t.count[k];
        s->parent = t.parent[k];
        s->row_start = (int32_t)rows;
        s->value_start = (int32_t)values;
        if ((values += (int64_t)s->width * s->height) > limits.entries)
            return NONE;
        for (int32_t j = 0; j < s->width; j++)
            self->rows[rows + j] = s->first + j;
        rows += s->height;
    }
    self->entries = (int32_t)values;
    return (int32_t)rows;
}

/* Measured: each entry that is scattered costs as much as a dozen columns of a dense product. */
static void add_cost(psc_pattern *self, psc_supernode *target, double rows, double columns,
                     double depth) {
    double entries = columns * (rows - columns / 2);
    self->flops += 2 * entries * depth;
    target->cost += entries * (3 + depth / 4) + 2 * rows * depth + 300;
}

/* Counts the sources of each supernode, or stores them. Returns how many there are. */
static int64_t visit_sources(psc_pattern *self, const int32_t *group, bool store) {
    int64_t total = 0;
    for (int32_t k = 0; k < self->count; k++) {
        const psc_supernode *s = &self->supernodes[k];
        const int32_t *rows = self->rows + s->row_start;
        for (int32_t begin = s->width, end = begin; begin < s->height; begin = end, total++) {
            psc_supernode *target = &self->supernodes[group[rows[begin]]];
            while (end < s->height && rows[end] < target->first + target->width)
                end++;
            if (store)
                self->sources[target->source_start + target->source_count] =
                    (psc_source){k, begin, end};
            else
                add_cost(self, target, s->height - begin, end - begin, s->width);
            target->source_count++;
        }
    }
    return total;
}

/* Each neighbour of a leaf looks it up, and reads its list; that of a run in vectors. */
static void visit_leaf(psc_pattern *self, const psc_graph *graph, const int32_t *group, int32_t k) {
    const int32_t *neighbours = graph->neighbours + graph->starts[k],
                  degree = psc_graph_degree(graph, k);
    int32_t last = NONE;
    int32_t step = degree > 1 ? self->place[neighbours[1]] - self->place[neighbours[0]] : 1;
    bool is_run = step == 1 || step == -1;
    for (int32_t p = 0; p < degree; p++) {
        int32_t place = self->place[neighbours[p]];
        is_run = is_run && place == self->place[neighbours[0]] + p * step;
        last = place > last ? place : last;
    }
    self->last_neighbour[k] = last;
    self->run_step[k] = (signed char)(is_run ? step : 0);
    for (int32_t p = 0; p < degree; p++)
        self->supernodes[group[self->place[neighbours[p]]]].cost +=
            12 + (is_run ? 0.5 : 3) * degree;
}

static bool find_sources(psc_pattern *self, const int32_t *group, int32_t pool_used) {
    self->flops = self->cost = 0;
    int64_t total = visit_sources(self, group, false);
    if (total * (int64_t)(sizeof(psc_source) / sizeof(int32_t)) > self->capacity - pool_used)
        return false;
    self->sources = (psc_source *)(self->rows + pool_used);
    for (int32_t k = 0, start = 0; k < self->count; k++) {
        psc_supernode *s = &self->supernodes[k];
        s->source_start = start;
        start += s->source_count;
        s->source_count = 0;
        add_cost(self, s, s->height, s->width, s->width / 2.0);
        self->cost += s->cost;
        s->subtree_cost += s->cost;
        if (s->parent != NONE)
            self->supernodes[s->parent].subtree_cost += s->subtree_cost;
    }
    visit_sources(self, group, true);
    return true;
}

static void invert_order(psc_pattern *self) {
    for (int32_t k = 0; k < self->nodes; k++)
        self->place[self->order[k]] = k;
}

bool psc_pattern_analyse(psc_pattern *self, const psc_graph *graph, int32_t leaf_degree,
                         psc_factor_limits limits) {
    tree t = tree_in_scratch(self);
    self->leaves = 0;
    for (int32_t k = 0; k < self->nodes; k++)
        t.group[k] = k;
    invert_order(self);
    if (!trace_rows(self, graph, limits, false))
        return false;
    postorder(self, t, leaf_degree);
    invert_order(self);
    group_columns(self, t);
    for (int32_t k = 0; k < self->leaves; k++)
        visit_leaf(self, graph, t.group, self->order[k]);
    int32_t pool_used = trace_rows(self, graph, limits, false) ? lay_out(self, t, limits) : NONE;
    return pool_used != NONE && trace_rows(self, graph, limits, true) &&
           find_sources(self, t.group, pool_used) && self->flops <= limits.flops;
}
