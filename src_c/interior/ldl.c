/* Left-looking, by supernodes. Each entry takes its updates in one order, whichever thread computes
 * it: threads share out the small subtrees, and then the rows of each supernode above them. */
#include "interior/ldl_panels.h"
#include "interior/tuning.h"
#include "support/parallel.h"

/* The cost of a thread's work between two looks at the clock: some tens of milliseconds. */
static const double ROUND = 1e8;

void psc_ldl_init(psc_ldl *self, int32_t nodes, int64_t nonzeros, int32_t capacity, psc_dense dense,
                  psc_arena *arena) {
    dense.threads = (int)psc_min_count(dense.threads, PSC_LDL_MOST_THREADS);
    *self = (psc_ldl){.dense = dense};
    psc_pattern_init(&self->pattern, nodes, capacity, arena);
    PSC_TAKE(arena, self->places, (int64_t)nodes * dense.threads);
    double **vectors[] = {&self->pivots.high, &self->pivots.low,    &self->work.high,
                          &self->work.low,    &self->gathered.high, &self->gathered.low,
                          &self->inverses,    &self->floors};
    psc_loader_init(&self->loader, nodes, nonzeros, arena);
    PSC_TAKE(arena, self->has_leaves, nodes);
    psc_take_vectors(arena, vectors, PSC_COUNT(vectors), nodes);
    PSC_TAKE(arena, self->values.high, capacity);
    PSC_TAKE(arena, self->values.low, capacity);
}

typedef struct {
    const psc_ldl *ldl;
    psc_leaves leaves;
    const double *diagonal, *floors;
    double small_cost;   /* of a subtree that one thread computes */
    bool goes_by_halves; /* in place of the small subtrees */
    double unpolled;     /* the cost since the last look at the clock */
    int tasks;
    int32_t cuts[PSC_LDL_MOST_THREADS + 1]; /* between the tasks' supernodes */
    const psc_supernode *shared;            /* the large supernode at hand */
    int32_t source_begin, source_end;
} job;

static void find_places(const psc_ldl *self, const psc_supernode *s, int32_t *places) {
    for (int32_t i = 0; i < s->height; i++)
        places[psc_rows_of(self, s)[i]] = i;
}

static void load_column(const job *work, const psc_supernode *s, const int32_t *places, int32_t j) {
    const psc_ldl *self = work->ldl;
    const int32_t place = s->first + j, node = self->pattern.order[place];
    psc_column column = {place, s->height, places,
                         psc_split_from(self->values, s->value_start + (int64_t)j * s->height),
                         self->twofold};
    self->floors[place] = work->floors[node] + psc_load_column(&self->loader, &work->leaves, column,
                                                               work->diagonal[node]);
}

/* Applies the source's rows [begin, end). */
static void apply(const psc_ldl *self, const psc_supernode *target, psc_source source,
                  const int32_t *places, int32_t begin, int32_t end) {
    const psc_supernode *s = &self->pattern.supernodes[source.supernode];
    if (self->twofold) {
        psc_split_update update = {psc_split_panel_of(self, s),
                                   psc_split_panel_of(self, target),
                                   source.begin,
                                   source.end,
                                   psc_rows_of(self, s),
                                   places};
        psc_split_update_rows(self->dense.kernels, &update, begin, end);
        return;
    }
    psc_update update = {psc_block_from(psc_panel_of(self, s).block, source.begin, 0),
                         psc_panel_of(self, target).block,
                         self->pivots.high + s->first,
                         source.end - source.begin,
                         s->width,
                         psc_rows_of(self, s) + source.begin,
                         places};
    psc_update_rows(self->dense.kernels, &update, begin - source.begin, end - source.begin);
}

static void factorise_head(const job *work, const psc_supernode *s) {
    const psc_ldl *self = work->ldl;
    const double *floors = self->floors + s->first;
    if (self->twofold)
        psc_split_factorise_head(self->dense.kernels, psc_split_panel_of(self, s), floors);
    else
        psc_panel_factorise_head(self->dense.kernels, psc_panel_of(self, s), floors,
                                 self->pivots.high + s->first);
    for (int32_t k = s->first; k < s->first + s->width; k++)
        self->loader.known[self->pattern.order[k]] = 1 / self->pivots.high[k];
}

static void factorise_rows(const psc_ldl *self, const psc_supernode *s, int32_t begin,
                           int32_t end) {
    if (self->twofold)
        psc_split_factorise_rows(self->dense.kernels, psc_split_panel_of(self, s), begin, end);
    else
        psc_panel_factorise_rows(self->dense.kernels, psc_panel_of(self, s),
                                 self->pivots.high + s->first, begin, end);
}

static bool is_small(const job *work, int32_t supernode) {
    const psc_supernode *s = &work->ldl->pattern.supernodes[supernode];
    return work->goes_by_halves ? s->half != PSC_TOP : s->subtree_cost <= work->small_cost;
}

static void factorise_alone(const job *work, const psc_supernode *s, int32_t *places) {
    const psc_pattern *pattern = &work->ldl->pattern;
    const psc_source *source = pattern->sources + s->source_start;
    find_places(work->ldl, s, places);
    for (int32_t j = 0; j < s->width; j++)
        load_column(work, s, places, j);
    for (const psc_source *end = source + s->source_count; source < end; source++)
        apply(work->ldl, s, *source, places, source->begin,
              pattern->supernodes[source->supernode].height);
    factorise_head(work, s);
    factorise_rows(work->ldl, s, s->width, s->height);
}

static void subtrees_task(const void *context, int task) {
    const job *work = context;
    const psc_pattern *pattern = &work->ldl->pattern;
    int32_t begin = work->goes_by_halves ? 0 : work->cuts[task],
            end = work->goes_by_halves ? pattern->count : work->cuts[task + 1];
    for (int32_t k = begin; k < end; k++)
        if (work->goes_by_halves ? pattern->supernodes[k].half == task : is_small(work, k))
            factorise_alone(work, &pattern->supernodes[k],
                            work->ldl->places + (int64_t)task * pattern->nodes);
}

/* The end of a run of whole small subtrees that costs about `share`. */
static int32_t next_cut(const job *work, int32_t k, double share) {
    const psc_pattern *pattern = &work->ldl->pattern;
    for (int32_t reach = -1; k < pattern->count && (share > 0 || k <= reach); k++) {
        const psc_supernode *s = &pattern->supernodes[k];
        share -= is_small(work, k) ? s->cost : 0;
        if (s->parent > reach && is_small(work, s->parent))
            reach = s->parent;
    }
    return k;
}

static double round_cost(const psc_ldl *self) {
    return self->twofold ? ROUND / 10 : ROUND;
}

/* Tasks share a supernode by rows, and so share a cache line in every column. */
static int tasks_for(const psc_ldl *self, const psc_supernode *s) {
    return (int)psc_min_count(psc_dense_tasks(&self->dense, s->cost),
                              1 + s->height / PSC_ROWS_PER_TASK);
}

/* A chain of supernodes that are each too small to share has no small subtrees either. */
static bool prefers_halves(const job *work) {
    const psc_ldl *self = work->ldl;
    double unshared = 0;
    for (int32_t k = 0; k < self->pattern.count; k++) {
        const psc_supernode *s = &self->pattern.supernodes[k];
        unshared += !is_small(work, k) && tasks_for(self, s) == 1 ? s->cost : 0;
    }
    return self->has_halves && 2 * unshared > self->pattern.cost &&
           self->pattern.cost <= 4 * round_cost(self);
}

static bool factorise_subtrees(job *work) {
    const psc_ldl *self = work->ldl;
    if (work->goes_by_halves) {
        psc_run_tasks(PSC_HALVES, subtrees_task, work);
        return !psc_poll(self->dense.control);
    }
    double total = 0;
    for (int32_t k = 0; k < self->pattern.count; k++)
        total += is_small(work, k) ? self->pattern.supernodes[k].cost : 0;
    int tasks = psc_dense_tasks(&self->dense, total);
    double share = total / tasks / ceil(total / tasks / round_cost(self) + DBL_MIN) + 1;
    for (work->cuts[0] = 0; work->cuts[0] < self->pattern.count;
         work->cuts[0] = work->cuts[tasks]) {
        for (int task = 0; task < tasks; task++)
            work->cuts[task + 1] = next_cut(work, work->cuts[task], share);
        psc_run_tasks(tasks, subtrees_task, work);
        if (psc_poll(self->dense.control))
            return false;
    }
    return true;
}

/* The first of a source's rows that is at or below the target's row `top`. */
static int32_t first_row_from(const psc_ldl *self, psc_source source, int32_t top) {
    const psc_supernode *s = &self->pattern.supernodes[source.supernode];
    int32_t low = source.begin, high = s->height;
    while (low < high) {
        int32_t middle = low + (high - low) / 2;
        if (self->places[psc_rows_of(self, s)[middle]] < top)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static int32_t share_of(const job *work, int32_t rows, int task) {
    return (int32_t)((int64_t)rows * task / work->tasks);
}

static void load_task(const void *context, int task) {
    const job *work = context;
    const psc_supernode *s = work->shared;
    for (int32_t j = share_of(work, s->width, task); j < share_of(work, s->width, task + 1); j++)
        load_column(work, s, work->ldl->places, j);
}

static void sources_task(const void *context, int task) {
    const job *work = context;
    const psc_ldl *self = work->ldl;
    const psc_supernode *s = work->shared;
    for (int32_t k = work->source_begin; k < work->source_end; k++) {
        psc_source source = self->pattern.sources[k];
        apply(self, s, source, self->places,
              first_row_from(self, source, share_of(work, s->height, task)),
              first_row_from(self, source, share_of(work, s->height, task + 1)));
    }
}

static void rows_task(const void *context, int task) {
    const job *work = context;
    const psc_supernode *s = work->shared;
    factorise_rows(work->ldl, s, s->width + share_of(work, s->height - s->width, task),
                   s->width + share_of(work, s->height - s->width, task + 1));
}

static bool factorise_together(job *work, const psc_supernode *s) {
    const psc_ldl *self = work->ldl;
    work->shared = s;
    work->tasks = tasks_for(self, s);
    if (work->tasks == 1 && (work->unpolled += s->cost) < round_cost(self)) {
        factorise_alone(work, s, self->places);
        return true;
    }
    work->unpolled = 0;
    find_places(self, s, self->places);
    psc_run_tasks(work->tasks, load_task, work);
    int64_t rounds = 1 + (int64_t)(s->cost / work->tasks / round_cost(self));
    for (int64_t round = 0; round < rounds; round++) {
        work->source_begin = s->source_start + (int32_t)(s->source_count * round / rounds);
        work->source_end = s->source_start + (int32_t)(s->source_count * (round + 1) / rounds);
        psc_run_tasks(work->tasks, sources_task, work);
        if (psc_poll(self->dense.control))
            return false;
    }
    factorise_head(work, s);
    work->tasks = psc_dense_tasks(&self->dense, (double)s->height * s->width * s->width);
    psc_run_tasks(work->tasks, rows_task, work);
    return true;
}

bool psc_ldl_factorise(psc_ldl *self, const psc_graph *graph, const double *diagonal,
                       const double *floors) {
    const psc_pattern *pattern = &self->pattern;
    int tasks = psc_dense_tasks(&self->dense, pattern->cost);
    job work = {self,
                {graph, pattern, self->has_leaves, self->inverses},
                diagonal,
                floors,
                psc_min(round_cost(self), tasks > 1 ? pattern->cost / (16 * tasks) : INFINITY)};
    if (!self->loader.is_known)
        self->has_halves = psc_find_halves(&self->pattern, self->work.low);
    work.goes_by_halves = tasks > 1 && prefers_halves(&work);
    psc_invert_leaves(&work.leaves, diagonal, self->loader.known);
    bool is_going = factorise_subtrees(&work);
    for (int32_t k = 0; is_going && k < pattern->count; k++)
        is_going = is_small(&work, k) || factorise_together(&work, &pattern->supernodes[k]);
    return self->loader.is_known = is_going;
}
