/* Evaluation through a working set. */
#include "evaluation/working_set.h"

#define NEGLIGIBLE 1e-18f /* of a move, in the set's unit; smaller ones make denormals */
#define FAR 1e9           /* in that unit; squares and their sums stay finite in float32 */

static inline float narrowed(double value) {
    return (float)psc_clip(value, -1e6 * FAR, 1e6 * FAR);
}

static inline float clip(float value, float lower, float upper) {
    value = value > lower ? value : lower;
    return value < upper ? value : upper;
}

typedef struct visit {
    psc_working_set *set;
    const psc_evaluator *evaluator;
    const double *x;
    double *g;
} visit;

static void load_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const visit *v = context;
    const psc_evaluator *e = v->evaluator;
    const psc_set_rows rows = v->set->rows;
    const psc_hard_rows hard = e->hard;
    (void)totals;
    for (int64_t r = begin; r < end; r++) {
        int64_t i = v->set->row[r];
        double scale = rows.scale[r] / v->set->unit, product = rows.product[r];
        double norm = psc_shards_of(e)->matrix->row_norms[i];
        double low = psc_at(e->lower, i) - product, high = psc_at(e->upper, i) - product;
        double bound = psc_at(high < -low ? e->tolerance->upper : e->tolerance->lower, i);
        bool is_hard = hard.stiffness && hard.stiffness[i] > 0;
        double knee = is_hard ? INFINITY : psc_knee(&e->weights, i) * psc_row_scale(e, norm);
        rows.low[r] = narrowed(scale * low);
        rows.high[r] = narrowed(scale * high);
        rows.cap[r] = narrowed(knee / rows.scale[r] / v->set->unit);
        rows.shift[r] = is_hard ? narrowed(scale * hard.shift[i]) : 0;
        rows.tolerance[r] =
            narrowed(hard.stiffness && !is_hard ? INFINITY
                                                : scale * e->tolerance_share *
                                                      psc_tolerance_for(e->tolerance, norm, bound));
        rows.is_soft[r] = !is_hard;
        rows.to_caller[r] = narrowed(1 / rows.scale[r] / v->set->typical_inverse_scale);
    }
}

void psc_load_set_rows(psc_working_set *set, const psc_evaluator *evaluator) {
    psc_sweep(set->threads, set->row_count, load_chunk,
              &(visit){.set = set, .evaluator = evaluator});
}

/* Sums the slope of the anchor along the move. The peak is infinite if the set cannot follow it. */
static void move_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const visit *v = context;
    const psc_working_set *set = v->set;
    const double *from = set->anchor.x, *g = set->anchor.g, *scale = set->metric.scale;
    double along = 0, largest = 0, per_unit = 1 / set->unit;
    for (int64_t j = begin; j < end; j++) {
        double step = v->x[j] - from[j], move = step * scale[j] * per_unit;
        along += g[j] * step;
        if (set->place[j] > 0)
            set->move[set->place[j]] = fabs(move) > NEGLIGIBLE ? narrowed(move) : 0;
        else if (step != 0)
            move = INFINITY;
        largest = psc_max(fabs(move), largest);
    }
    *totals = (psc_totals){.sum = {along}, .peak = largest};
}

/* False, on every rank, if x is beyond the set's reach. */
static bool take_move(psc_working_set *set, const double *x, double *along) {
    psc_totals totals =
        psc_sweep(set->threads, set->columns, move_chunk, &(visit){.set = set, .x = x});
    *along = totals.sum[0];
    return totals.peak <= FAR;
}

static psc_set_rows rows_from(psc_set_rows rows, int64_t r) {
    return (psc_set_rows){rows.product + r,   rows.scale + r,   rows.low + r,
                          rows.high + r,      rows.cap + r,     rows.shift + r,
                          rows.tolerance + r, rows.is_soft + r, rows.to_caller + r};
}

/* Turns moves into changes of the weights. Changes are formed so that the violations at the anchor,
 * which may be far larger than the move, cancel exactly. */
static void weigh(psc_set_rows rows, int count, float *restrict values, psc_set_sums *sums) {
    float curved = 0, soft = 0, coupling = 0, squares = 0;
    PSC_SIMD_SUM(curved, soft, coupling, squares)
    for (int r = 0; r < count; r++) {
        float move = values[r], cap = rows.cap[r];
        float near = clip(move, rows.low[r], rows.high[r]),
              near0 = clip(0, rows.low[r], rows.high[r]);
        float w = clip(move - near, -cap, cap), w0 = clip(-near0, -cap, cap);
        float beyond = move - near - w, beyond0 = -near0 - w0, slid = near - near0;
        float is_level = fabsf(beyond) + fabsf(beyond0) > 0 ? 1.0f : 0.0f;
        float change = is_level * (w - w0) + (1 - is_level) * (move - slid);
        float curve = change * (change / 2 + beyond) - w0 * slid;
        values[r] = change;
        curved += curve;
        soft += rows.is_soft[r] * (curve + w0 * move);
        coupling += rows.shift[r] * change;
        squares += (move - slid) * rows.to_caller[r] *
                   ((move - near - near0 - 2 * rows.shift[r]) * rows.to_caller[r]);
    }
    sums->curved += curved;
    sums->soft += soft;
    sums->coupling += coupling;
    sums->squares += squares;
}

static inline float larger(float a, float b) {
    return a > b ? a : b;
}

/* Of the bounds before their shift. */
static void find_peaks(psc_set_rows rows, int count, const float *moves, psc_set_sums *sums) {
    float sizes = 0, excesses = -FLT_MAX, largest = 0;
    PSC_PRAGMA(omp simd reduction(max : sizes, excesses, largest))
    for (int r = 0; r < count; r++) {
        float product = moves[r] - rows.shift[r];
        float size = fabsf(product - clip(product, rows.low[r], rows.high[r]));
        sizes = larger(size * rows.to_caller[r], sizes);
        excesses = larger((size - rows.tolerance[r]) * rows.to_caller[r], excesses);
        largest = larger(fabsf(moves[r]), largest);
    }
    sums->size = psc_max(sizes, sums->size);
    sums->excess = psc_max(excesses, sums->excess);
    sums->move = psc_max(largest, sums->move);
}

/* Run k always goes to task k mod threads, so the same count gives the same bits. */
static void evaluate_runs(const void *context, int task) {
    const psc_working_set *set = context;
    const psc_submatrix *copy = &set->copy;
    float *change = set->changes + task * set->column_count, values[PSC_BATCH_ROWS];
    psc_set_sums sums = {.excess = -INFINITY};
    memset(change, 0, (size_t)set->column_count * sizeof *change);
    for (int64_t run = task; run < copy->run_count; run += set->threads)
        for (int64_t r = copy->runs[run].first; r < copy->runs[run].last;) {
            psc_single_rows batch = psc_submatrix_batch(copy, run, r);
            copy->kernels.dots(batch, set->move, values);
            find_peaks(rows_from(set->rows, r), batch.count, values, &sums);
            weigh(rows_from(set->rows, r), batch.count, values, &sums);
            copy->kernels.scatter(batch, values, change);
            r += batch.count;
        }
    set->sums[task] = sums;
}

static void gradient_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const visit *v = context;
    const psc_working_set *set = v->set;
    (void)totals;
    for (int64_t j = begin; j < end; j++) {
        double change = 0;
        for (int task = 0; task < set->threads; task++)
            change += set->changes[task * set->column_count + set->place[j]];
        v->g[j] = set->unit * set->metric.scale[j] * change;
    }
}

static psc_set_sums add_sums(const psc_working_set *set, psc_control *control) {
    double sums[4] = {0}, peaks[] = {0, -INFINITY, 0};
    for (const psc_set_sums *s = set->sums; s < set->sums + set->threads; s++) {
        sums[0] += s->curved, sums[1] += s->soft, sums[2] += s->coupling;
        sums[3] += s->squares * set->typical_inverse_scale * set->typical_inverse_scale;
        peaks[0] = psc_max(s->size * set->typical_inverse_scale, peaks[0]);
        peaks[1] = psc_max(s->excess * set->typical_inverse_scale, peaks[1]);
        peaks[2] = psc_max(s->move, peaks[2]);
    }
    psc_reduce(control, sums, PSC_COUNT(sums), peaks, PSC_COUNT(peaks));
    double unit = set->unit, energy = unit * unit;
    return (psc_set_sums){energy * sums[0], energy * sums[1], energy * sums[2], energy * sums[3],
                          unit * peaks[0],  unit * peaks[1],  unit * peaks[2]};
}

/* Figures that change little, or that no descent reads, stay those of the anchor. */
static psc_summary summarise(const psc_working_set *set, bool has_hard_rows, psc_set_sums sums,
                             double along) {
    psc_summary s = set->anchor.summary;
    double rise = along + sums.curved, of_soft = has_hard_rows ? sums.soft : rise;
    s.penalty += of_soft;
    s.augmented += rise - of_soft;
    s.coupling += sums.coupling;
    s.squares = fmax(s.squares + sums.squares, 0);
    s.max_violation = s.excess > s.weighted_excess ? fmax(sums.size, s.max_violation) : sums.size;
    s.excess = s.excess > s.weighted_excess ? s.excess : sums.excess;
    s.weighted_excess = sums.excess;
    s.guessed = 1;
    return s;
}

bool psc_evaluate_in_set(psc_working_set *set, psc_evaluator *evaluator, psc_point *point) {
    psc_shards *shards = psc_shards_of(evaluator);
    double along;
    if (shards->control->halt)
        return false;
    if (!(set->is_live = take_move(set, point->x, &along)))
        return psc_evaluate(evaluator, point, PSC_GRADIENT);
    psc_run_tasks(set->threads, evaluate_runs, set);
    psc_sweep(set->threads, set->columns, gradient_chunk, &(visit){.set = set, .g = point->g});
    psc_reduce_vector(shards->control, point->g, set->columns);
    psc_combine(shards->columns, point->g, 1, point->g, 1, set->anchor.g);
    psc_set_sums sums = add_sums(set, shards->control);
    shards->passes += (double)set->copy.entries / (double)shards->matrix->nonzeros;
    set->reach = sums.move;
    point->summary = summarise(set, evaluator->hard.stiffness != NULL, sums, along);
    point->stamp = ++evaluator->workspace->evaluations;
    point->is_modelled = true;
    point->objective = (psc_objective_value){0};
    if (!shards->control->halt && evaluator->objective)
        point->objective = psc_add_objective(evaluator->objective, point->x, point->g);
    return !shards->control->halt;
}

bool psc_set_covers(const psc_working_set *set, const psc_evaluator *evaluator, const double *free,
                    const double *curvatures) {
    bool has_stray = !set->is_live;
    for (int64_t j = 0; !has_stray && j < set->columns; j++)
        has_stray = free[j] != 0 && set->place[j] == 0;
    for (int64_t i = 0; !has_stray && i < psc_shards_of(evaluator)->rows.length; i++)
        has_stray = curvatures[i] != 0 && !set->has_row[i];
    return !psc_any_rank(psc_control_of(evaluator), has_stray);
}

/* The copy's rows are scaled by the root of their largest curvature. */
static void gram_runs(const void *context, int task) {
    const psc_working_set *set = ((const visit *)context)->set;
    const double *curvatures = ((const visit *)context)->x;
    const psc_submatrix *copy = &set->copy;
    float *change = set->changes + task * set->column_count, values[PSC_BATCH_ROWS];
    memset(change, 0, (size_t)set->column_count * sizeof *change);
    for (int64_t run = task; run < copy->run_count; run += set->threads)
        for (int64_t r = copy->runs[run].first; r < copy->runs[run].last;) {
            psc_single_rows batch = psc_submatrix_batch(copy, run, r);
            copy->kernels.dots(batch, set->move, values);
            for (int k = 0; k < batch.count; k++, r++)
                values[k] *=
                    (float)(curvatures[set->row[r]] / (set->rows.scale[r] * set->rows.scale[r]));
            copy->kernels.scatter(batch, values, change);
        }
}

void psc_gram_in_set(psc_working_set *set, psc_evaluator *evaluator, const double *curvatures,
                     const double *in, double *out) {
    psc_shards *shards = psc_shards_of(evaluator);
    double size = psc_scaled_norm(shards->columns, set->metric.scale, in);
    for (int64_t j = 0; j < set->columns; j++) {
        double move = in[j] * set->metric.scale[j] / size;
        set->move[set->place[j]] = set->place[j] > 0 && fabs(move) > NEGLIGIBLE ? (float)move : 0;
    }
    psc_run_tasks(set->threads, gram_runs, &(visit){.set = set, .x = curvatures});
    psc_sweep(set->threads, set->columns, gradient_chunk, &(visit){.set = set, .g = out});
    psc_reduce_vector(shards->control, out, set->columns);
    psc_combine(shards->columns, out, size / set->unit, out, 0, out);
    shards->passes += (double)set->copy.entries / (double)shards->matrix->nonzeros;
    evaluator->workspace->evaluations++;
    psc_agree(shards->control);
}

/* The products only place the kinks, so the copy's rounding does them no harm. */
static void move_products(const void *context, int run) {
    const psc_working_set *set = context;
    float moves[PSC_BATCH_ROWS];
    for (int64_t r = set->copy.runs[run].first; r < set->copy.runs[run].last;) {
        psc_single_rows batch = psc_submatrix_batch(&set->copy, run, r);
        set->copy.kernels.dots(batch, set->move, moves);
        for (int k = 0; k < batch.count; k++, r++)
            set->rows.product[r] += moves[k] * set->unit / set->rows.scale[r];
    }
}

static void move_anchor(psc_working_set *set, const psc_evaluator *evaluator, const double *x) {
    double along;
    if (!(set->is_live = take_move(set, x, &along)))
        return;
    psc_share_tasks(set->threads, (int)set->copy.run_count, move_products, set);
    psc_load_set_rows(set, evaluator);
}

static void set_anchor(psc_working_set *set, const psc_evaluator *evaluator,
                       const psc_point *point) {
    psc_space space = psc_shards_of(evaluator)->columns;
    if (set->is_live && !psc_control_of(evaluator)->halt)
        move_anchor(set, evaluator, point->x);
    psc_copy(space, set->anchor.x, point->x);
    psc_copy(space, set->anchor.g, point->g);
    set->anchor.summary = point->summary;
    set->anchor.stamp = point->stamp;
    set->reach = 0;
}

/* A census reads the screen, which is that of the last evaluation. */
bool psc_take_as_anchor(psc_working_set *set, const psc_evaluator *evaluator,
                        const psc_point *point) {
    if (point->is_modelled || point->stamp != evaluator->workspace->evaluations ||
        psc_has_terms(evaluator))
        return false;
    set_anchor(set, evaluator, point);
    return true;
}

bool psc_evaluate_anchor(psc_working_set *set, psc_evaluator *evaluator, psc_point *point) {
    psc_objective *objective = evaluator->objective;
    evaluator->objective = NULL;
    bool going = psc_evaluate(evaluator, point, PSC_GRADIENT);
    evaluator->objective = objective;
    set_anchor(set, evaluator, point);
    if (going && objective)
        point->objective = psc_add_objective(objective, point->x, point->g);
    return !psc_control_of(evaluator)->halt;
}
