/* One pass takes each batch of rows through products, violations, weights and the scatter while
 * its entries are in the cache. Where it cannot (an operator, tiles, custom weights, too few copies
 * of the sum), the same steps run with a whole product before or after them. */
#include "evaluation/evaluate.h"

#include "evaluation/target.h"
#include "matrix/packed.h"
#include "matrix/shuffle.h"
#include "matrix/tiles.h"

enum { SUMS = 10, PEAKS = 4 }; /* the fields of psc_summary, in order */

typedef union summary_fields {
    psc_summary named;
    double field[SUMS + PEAKS];
} summary_fields;

static const psc_summary nothing = {
    .excess = -INFINITY, .weighted_excess = -INFINITY, .empty_excess = -INFINITY};

typedef struct pass {
    const psc_evaluator *evaluator;
    psc_matrix *matrix;
    const double *x;        /* in the layout's order; NULL if it is zero */
    const double *products; /* NULL: computed here */
    psc_row_filter filter;
    double *violation, *w; /* NULL: not wanted */
    bool is_tiled, fuses_scatter;
    psc_subset subset;
} pass;

void psc_workspace_init(psc_workspace *workspace, psc_matrix *matrix, int threads,
                        psc_control *control, psc_arena *arena) {
    psc_shards_init(&workspace->shards, matrix, threads, control, arena);
    workspace->by_shard = psc_take(arena, workspace->shards.count, sizeof(psc_summary));
    workspace->products = psc_take_doubles(arena, matrix->rows);
    workspace->w = psc_take_doubles(arena, matrix->rows);
    int64_t shuffled = matrix->packed.is_shuffled ? matrix->columns : 0;
    workspace->shuffled_x = psc_take_doubles(arena, shuffled);
    workspace->shuffled_g = psc_take_doubles(arena, shuffled);
    workspace->evaluations = 0;
    workspace->w_stamp = -1;
}

void psc_point_init(psc_point *point, int64_t columns, psc_arena *arena) {
    point->x = psc_take_doubles(arena, columns);
    point->g = psc_take_doubles(arena, columns);
}

static void merge(psc_summary *into, const psc_summary *part) {
    summary_fields a = {*into}, b = {*part};
    for (int k = 0; k < SUMS; k++)
        a.field[k] += b.field[k];
    for (int k = SUMS; k < SUMS + PEAKS; k++)
        a.field[k] = psc_max(b.field[k], a.field[k]);
    *into = a.named;
}

/* Indexing with a stride of 0 or 1 needs no branch on whether the values vary. */
typedef struct strided {
    const double *values;
    int64_t mask;
} strided;

static inline strided strided_of(const psc_values *values) {
    return values->each ? (strided){values->each, -1} : (strided){&values->all, 0};
}

static inline double at(strided s, int64_t i) {
    return s.values[i & s.mask];
}

static inline void prefetch(strided s, int64_t i) {
    psc_prefetch_item(s.values, i & s.mask, sizeof *s.values);
}

/* Turns products into violations, keeps the violated rows only, and puts the others to sleep. The
 * next batch lies `ahead` rows on. */
static void keep_violated(const pass *p, psc_batch *batch, int64_t ahead) {
    const psc_evaluator *e = p->evaluator;
    const strided lower = strided_of(&e->lower), upper = strided_of(&e->upper);
    const double clock = e->screen ? e->screen->clock : 0;
    const double *rates = e->screen ? e->screen->rates : NULL;
    double *out = p->violation, *wake = e->screen ? e->screen->wake : NULL;
    const double *shift = e->hard.shift; /* a shifted row is checked even if it does not pull */
    int64_t kept = 0;
    for (int r = 0, count = batch->count; r < count; r++) {
        int64_t i = batch->row[r];
        double product = batch->value[r], low = at(lower, i), high = at(upper, i);
        double violation = product - psc_clip(product, low, high);
        prefetch(lower, i + ahead);
        prefetch(upper, i + ahead);
        if (wake) {
            psc_prefetch_item(rates, i + ahead, sizeof *rates);
            wake[i] = clock + psc_min(high - product, product - low) / rates[i];
        }
        if (out)
            out[i] = violation;
        batch->row[kept] = i;
        batch->value[kept] = violation;
        kept += !(fabs(violation) <= 0) | (shift && shift[i] != 0);
    }
    batch->count = (int)kept;
}

/* What `weigh` knows of each violated row. */
typedef struct weighing {
    double norm[PSC_BATCH_ROWS], scale[PSC_BATCH_ROWS], t[PSC_BATCH_ROWS];
    double size[PSC_BATCH_ROWS], excess[PSC_BATCH_ROWS], weight[PSC_BATCH_ROWS],
        penalty[PSC_BATCH_ROWS];
} weighing;

static void measure(const pass *p, const psc_batch *batch, weighing *out) {
    const psc_evaluator *e = p->evaluator;
    const psc_tolerance tolerance = *e->tolerance;
    const psc_values all_norms = {p->matrix->row_norms, p->matrix->largest_norm};
    const strided norms = strided_of(&all_norms);
    const strided sides[] = {strided_of(&e->tolerance->lower), strided_of(&e->tolerance->upper)};
    const double share = e->tolerance_share;
    const int count = batch->count;
    double bound[PSC_BATCH_ROWS];
    for (int r = 0; r < count; r++) {
        out->norm[r] = at(norms, batch->row[r]);
        bound[r] = at(sides[batch->value[r] > 0], batch->row[r]);
    }
    for (int r = 0; r < count; r++) {
        out->size[r] = out->t[r] = fabs(batch->value[r]);
        out->excess[r] = out->t[r] - share * psc_tolerance_for(&tolerance, out->norm[r], bound[r]);
    }
    for (int r = 0; e->normalize && r < count; r++)
        out->t[r] *= out->scale[r] = psc_row_scale(e, out->norm[r]);
}

/* A narrow row whose shift is wide can lie beyond its other bound. If it is within the shifted
 * bounds, its place is not known, and the worst is assumed. */
static void measure_unshifted(const psc_tolerance *tolerance, int64_t row, double v, double shift,
                              weighing *rows, int r) {
    double lower = psc_at(tolerance->lower, row), upper = psc_at(tolerance->upper, row);
    double least = (v > 0 ? upper : lower) + (v - shift),
           most = (v < 0 ? lower : upper) + (v - shift);
    double doubt = 2 * DBL_EPSILON * fabs(shift); /* a huge shift swallows the row's product */
    double below = lower - least + doubt,
           above = most - upper + doubt; /* NaN on a side without a bound */
    rows->size[r] = psc_max(below, psc_max(above, 0));
    rows->excess[r] = rows->size[r] == 0
                          ? 0
                          : rows->size[r] - psc_tolerance_for(tolerance, rows->norm[r],
                                                              below > 0 ? lower : upper);
}

static void stiffen(const psc_evaluator *e, const psc_batch *batch, weighing *rows,
                    psc_summary *s) {
    for (int r = 0; r < batch->count; r++) {
        double stiffness = e->hard.stiffness[batch->row[r]], v = batch->value[r];
        if (stiffness == 0) {
            rows->excess[r] = -INFINITY;
            continue;
        }
        double shift = e->hard.shift[batch->row[r]];
        measure_unshifted(e->tolerance, batch->row[r], v, shift, rows, r);
        rows->weight[r] = stiffness * fabs(v);
        rows->penalty[r] = 0;
        s->augmented += rows->norm[r] > 0 ? stiffness * v * v / 2 : 0;
        s->coupling += stiffness * v * shift;
    }
}

static void add_up(const weighing *rows, psc_batch *batch, psc_summary *summary) {
    psc_summary s = *summary;
    for (int r = 0, count = batch->count; r < count; r++) {
        double size = rows->size[r], norm = rows->norm[r];
        double excess = rows->excess[r], w = rows->weight[r];
        s.squares += size * size;
        s.max_violation = psc_max(size, s.max_violation);
        s.excess = psc_max(excess, s.excess);
        if (norm > 0) {
            s.penalty += rows->penalty[r];
            s.work += w * fabs(batch->value[r]);
            s.farkas_margin += w * excess;
            s.spread += (w * norm) * (w * norm);
            s.weighted_excess = psc_max(w > 0 ? excess : -INFINITY, s.weighted_excess);
        } else {
            s.empty_penalty += rows->penalty[r];
            s.empty_excess = psc_max(excess, s.empty_excess);
            w = 0;
        }
        batch->value[r] = copysign(w, batch->value[r]);
    }
    *summary = s;
}

/* Turns violations into weights. */
static void weigh(const pass *p, psc_batch *batch, psc_summary *summary) {
    const psc_evaluator *e = p->evaluator;
    const int count = batch->count;
    weighing rows;
    if (count <= 0)
        return;
    measure(p, batch, &rows);
    e->weights.type->apply(&e->weights, count, batch->row, rows.t, rows.weight, rows.penalty);
    for (int r = 0; e->weights.weigh && r < count; r++)
        summary->penalty_floor +=
            rows.weight[r] * rows.weight[r] / (2 * psc_at(e->weights.scale, batch->row[r]));
    for (int r = 0; e->normalize && r < count; r++)
        rows.weight[r] *= rows.scale[r];
    for (int r = 0; e->gain && r < count; r++)
        rows.weight[r] *= e->gain[batch->row[r]];
    if (e->hard.stiffness)
        stiffen(e, batch, &rows, summary);
    add_up(&rows, batch, summary);
}

/* Returns the number of entries read. */
static int64_t find_products(const pass *p, const psc_layout *layout, psc_batch *batch) {
    if (p->products || !p->x) {
        for (int r = 0; r < batch->count; r++)
            batch->value[r] = p->products ? p->products[batch->row[r]] : 0;
        return 0;
    }
    layout->kernels->dots(layout->entries, batch, p->x);
    return psc_batch_entries(batch);
}

/* Returns the number of entries read that the products had not. */
static int64_t scatter(const pass *p, const psc_layout *layout, const psc_walk *walk,
                       psc_batch *batch, double *sum) {
    bool is_cached = p->x && !p->products;
    psc_locate_rows(p->matrix, batch);
    if (!is_cached)
        psc_look_ahead(walk, batch);
    layout->kernels->scatter[PSC_PLAIN](layout->entries, batch, sum);
    return is_cached ? 0 : psc_batch_entries(batch);
}

static int64_t evaluate_block(const void *context, int shard, psc_rows rows, double *sum) {
    const pass *p = context;
    const psc_evaluator *e = p->evaluator;
    psc_summary summary = nothing;
    const psc_layout *layout = psc_layout_of_block(p->matrix, rows.block);
    psc_walk walk;
    int64_t read = 0;
    if (p->w)
        memset(p->w + rows.first, 0, (size_t)(rows.last - rows.first) * sizeof(double));
    if (p->filter.key && psc_block_sleeps(e->screen, rows.block))
        return 0;
    psc_walk_init(&walk, p->matrix, rows, p->filter);
    for (psc_batch *batch; (batch = psc_walk_next(&walk));) {
        read += find_products(p, layout, batch);
        keep_violated(p, batch, walk.next->count ? walk.next->row[0] - batch->row[0] : 0);
        weigh(p, batch, &summary);
        for (int r = 0; p->w && r < batch->count; r++)
            p->w[batch->row[r]] = batch->value[r];
        read += sum ? scatter(p, layout, &walk, batch, sum) : 0;
    }
    merge(&e->workspace->by_shard[shard], &summary);
    if (e->screen)
        psc_set_block_alarm(e->screen, rows);
    psc_count_reads(p->matrix, rows.block, read);
    return read;
}

static void violation_sizes(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_evaluator *e = context;
    psc_workspace *work = e->workspace;
    (void)totals;
    for (int64_t i = begin; i < end; i++) {
        double product = work->products[i];
        double scale = psc_row_scale(e, psc_row_norm(work->shards.matrix, i));
        work->w[i] =
            scale * fabs(product - psc_clip(product, psc_at(e->lower, i), psc_at(e->upper, i)));
    }
}

static const double *whole_product(psc_evaluator *evaluator, const double *x) {
    psc_workspace *work = evaluator->workspace;
    psc_shards *shards = &work->shards;
    psc_forward(shards, psc_all_rows(shards), x, work->products);
    if (shards->control->pending)
        psc_fill(shards->rows, work->products, 0);
    if (evaluator->weights.weigh) {
        psc_sweep(shards->count, shards->rows.length, violation_sizes, evaluator);
        psc_call_custom_weights(&evaluator->weights, shards->rows.length, work->w, shards->control);
    }
    return work->products;
}

static const double *tiled_product(psc_workspace *work, psc_row_filter filter, const double *x) {
    psc_tiled_forward(&work->shards, psc_all_rows(&work->shards), filter, x, work->products);
    if (work->shards.control->pending)
        psc_fill(work->shards.rows, work->products, 0);
    return work->products;
}

static const double *in_order_of_layout(psc_workspace *work, const double *x) {
    if (!psc_is_shuffled(work->shards.matrix))
        return x;
    psc_shuffle(work->shards.columns, work->shuffled_x, x);
    return work->shuffled_x;
}

static pass plan_pass(psc_evaluator *evaluator, const double *x, int requests) {
    psc_shards *shards = psc_shards_of(evaluator);
    psc_screen *screen = evaluator->screen;
    if (evaluator->target)
        return (pass){evaluator, shards->matrix, x, .violation = evaluator->violation,
                      .w = evaluator->workspace->w};
    pass p = {evaluator, shards->matrix, .x = x, .subset = PSC_ALL_BLOCKS};
    if (psc_is_operator(p.matrix) || evaluator->weights.weigh)
        p.products = whole_product(evaluator, x);
    if (screen && !screen->is_set && psc_largest_magnitude(shards->columns, x) == 0)
        p.x = NULL;
    if (screen)
        p.filter = psc_screen_advance(screen, shards, x, requests & PSC_ALL_ROWS);
    if (!screen || requests & PSC_ALL_ROWS)
        p.violation = evaluator->violation;
    if (p.x && !p.products &&
        (p.is_tiled = psc_choose_tiles(shards, psc_all_rows(shards), p.filter)))
        p.products = tiled_product(evaluator->workspace, p.filter, x);
    bool reads_rows = p.x && !p.products;
    p.fuses_scatter = psc_can_fuse(shards) && (reads_rows || !p.matrix->tiles);
    if (requests & PSC_KEEP_W || (requests & PSC_GRADIENT && !p.fuses_scatter))
        p.w = evaluator->workspace->w;
    if (reads_rows)
        p.x = in_order_of_layout(evaluator->workspace, x);
    return p;
}

static psc_summary run_pass(const pass *p, double *g) {
    psc_workspace *work = p->evaluator->workspace;
    psc_shards *shards = &work->shards;
    if (p->evaluator->target)
        return psc_target_pass(p->evaluator, p->x, g);
    psc_summary summary = nothing;
    for (int shard = 0; shard < shards->count; shard++)
        work->by_shard[shard] = nothing;
    double *sum = p->fuses_scatter ? g : NULL;
    if (sum && psc_is_shuffled(p->matrix))
        sum = work->shuffled_g;
    psc_each_block_of(shards, p->subset, evaluate_block, p, sum);
    if (sum && sum != g)
        psc_shuffle(shards->columns, g, sum);
    for (int shard = 0; shard < shards->count; shard++)
        merge(&summary, &work->by_shard[shard]);
    summary.guessed = p->filter.key && p->evaluator->screen->guesses;
    if (sum) {
        psc_reduce_vector(shards->control, g, shards->columns.length);
    } else if (g) {
        if (shards->control->pending) /* the pass may have left w unfinished */
            psc_fill(shards->rows, p->w, 0);
        double passes = shards->passes;
        psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, p->w, g);
        if (p->is_tiled) /* a row counts once, as it does where both products share one read */
            shards->passes = passes;
    }
    return summary;
}

bool psc_evaluate(psc_evaluator *evaluator, psc_point *point, int requests) {
    psc_shards *shards = psc_shards_of(evaluator);
    if (shards->control->halt)
        return false;
    double passes_before = shards->passes;
    pass p = plan_pass(evaluator, point->x, requests);
    summary_fields all = {run_pass(&p, requests & PSC_GRADIENT ? point->g : NULL)};
    if (!p.matrix->tiles) /* one copy is enough */
        psc_count_passes(shards, shards->passes - passes_before);
    bool going = psc_reduce(shards->control, all.field, SUMS, all.field + SUMS, PEAKS);
    point->summary = all.named;
    point->is_modelled = false;
    point->objective = (psc_objective_value){0};
    if (going && evaluator->objective && requests & PSC_GRADIENT) {
        point->objective = psc_add_objective(evaluator->objective, point->x, point->g);
        going = !shards->control->halt;
    }
    point->stamp = ++evaluator->workspace->evaluations;
    if (p.w)
        evaluator->workspace->w_stamp = going ? point->stamp : -1;
    if (p.violation)
        evaluator->violation_stamp = going ? point->stamp : -1;
    return going;
}

bool psc_evaluate_subset(psc_evaluator *evaluator, psc_subset subset, psc_row_filter filter,
                         psc_point *point) {
    psc_shards *shards = psc_shards_of(evaluator);
    const double *x = in_order_of_layout(evaluator->workspace, point->x);
    pass p = {evaluator, shards->matrix, x, .filter = filter, .subset = subset};
    p.fuses_scatter = true;
    summary_fields all = {run_pass(&p, point->g)};
    bool going = psc_reduce(shards->control, all.field, SUMS, all.field + SUMS, PEAKS);
    point->summary = all.named;
    return going;
}
