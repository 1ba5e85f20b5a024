#include "solver/pursuit.h"

#include "fit/bound.h"
#include "solver/tuning.h"

typedef struct figures {
    double sum, penalty;
} figures;

typedef struct state {
    psc_minimiser fit; /* its objective and y serve the bound; the evaluations are of rows alone */
    psc_minorant minorant;
    psc_options options; /* with every row hard, so that the bound has no conjugates */
    const psc_term *l1;
    double level; /* the penalty at the noise level */

    double price, least_price, step; /* the last in the metric */
    double sum;
    figures recent[PSC_PURSUIT_MEMORY];
    int64_t steps;

    double hope, bound; /* what the fit's y promises, and what it was shown to prove */
    bool is_weighed, is_proved, goes_on;
    double record; /* the error when it last halved, at the step `record_step` */
    int64_t record_step;
} state;

/* A variable without weight has no bound on its slope but zero, which cannot be proved. */
bool psc_suits_pursuit(const psc_options *o, const psc_matrix *matrix) {
    if (o->term_count != 1 || o->terms->kind != PSC_TERM_L1 || o->domain != PSC_DOMAIN_BOX ||
        o->method != PSC_METHOD_AUTO || o->objective != PSC_OBJECTIVE_NONE || o->normalize ||
        o->weights != PSC_WEIGHTS_LINEAR || o->weight_scale.each || !(o->weight_scale.all > 0) ||
        matrix->adjoint_is_wrong)
        return false;
    for (int64_t j = 0; j < (o->terms->weight.each ? matrix->columns : 1); j++)
        if (!(psc_at(o->terms->weight, j) > 0))
            return false;
    return !o->multipliers || psc_find_nonfinite((psc_space){matrix->rows, 1}, o->multipliers) < 0;
}

static bool init(psc_run *run) {
    state *self = run->state;
    int64_t rows = run->workspace.shards.rows.length;
    unsigned char *hard = psc_take(&run->arena, rows, 1);
    self->options = *run->options;
    self->options.hard = hard ? memset(hard, 1, (size_t)rows) : NULL;
    run->options = &self->options;
    self->l1 = run->options->terms;
    self->fit.y = psc_take_doubles(&run->arena, rows);
    psc_minorant_init(&self->minorant, run->space.length, &run->arena);
    return psc_objective_init(&self->fit.objective, run->options, run->space, run->control,
                              &run->arena);
}

/* Where the term is least in the box. */
static inline double rest_of(const psc_run *run, const psc_term *l1, int64_t j) {
    return psc_clip(psc_at(l1->point, j), psc_at(run->domain.lower, j),
                    psc_at(run->domain.upper, j));
}

/* No step moves the variable of an empty column, so it starts where it ends. */
static void start(psc_run *run) {
    state *self = run->state;
    psc_addend *l1 = self->fit.objective.addends;
    double radius = run->options->noise_level;
    if (run->control->ranks.reduce &&
        !psc_same_on_all_ranks(run->control, psc_hash(psc_hash_objective(&self->fit.objective),
                                                      run->options->weight_scale.all)))
        psc_fail(run->control, PSC_ERROR_ARGUMENT,
                 "comm: the objective must be the same on every rank");
    l1->type->start(l1);
    psc_find_metric(run->metric, &run->evaluator, run->memo);
    psc_fill(run->workspace.shards.rows, self->fit.y, 0);
    for (int64_t j = 0; j < run->space.length; j++) {
        if (run->metric.scale[j] == 0)
            run->point.x[j] = rest_of(run, self->l1, j);
        double weight = psc_at(self->l1->weight, j), point = psc_at(self->l1->point, j);
        self->sum += weight * fabs(run->point.x[j] - point);
        self->hope += weight * fabs(rest_of(run, self->l1, j) - point);
    }
    self->level = run->options->weight_scale.all * radius * radius / 2;
    self->least_price = self->record = INFINITY;
    self->step = 1;
}

static double penalty_at(const psc_point *point) {
    return point->summary.penalty + point->summary.empty_penalty;
}

static bool is_inside(const psc_run *run) {
    return sqrt(run->point.summary.squares) <= run->options->noise_level;
}

static double allowed_gap(const psc_run *run) {
    return run->options->objective_rtol * ((const state *)run->state)->sum;
}

/* ---- The bound ---- */

/* With y = w / steepest, no slope that has room outweighs the term. So each variable is least at
 * rest, unless a side holds it. Sums the term there, g . (there - x), and those that are not. */
static void survey_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = context;
    const psc_term l1 = *((const state *)run->state)->l1;
    const psc_values lower = run->domain.lower, upper = run->domain.upper;
    const double *x = run->point.x, *g = run->point.g;
    double sum = 0, rise = 0, moved = 0, steepest = 0;
    for (int64_t j = begin; j < end; j++) {
        double low = psc_at(lower, j), high = psc_at(upper, j), weight = psc_at(l1.weight, j);
        bool is_held = ((x[j] <= low) & (g[j] > 0)) | ((x[j] >= high) & (g[j] < 0));
        double point = psc_at(l1.point, j), there = is_held ? x[j] : psc_clip(point, low, high);
        sum += weight * fabs(there - point);
        rise += g[j] * (there - x[j]);
        moved += there != x[j];
        if (!is_held && fabs(g[j]) > steepest * weight)
            steepest = fabs(g[j]) / weight;
    }
    *totals = (psc_totals){.sum = {sum, rise, moved}, .peak = steepest};
}

/* Shrinking y keeps its slopes clear of the weights, whatever their rounding. */
static void prove(psc_run *run) {
    state *self = run->state;
    psc_space rows = run->workspace.shards.rows;
    double *y = self->fit.y, shrink = PSC_PURSUIT_ROUNDING / 2 * run->options->objective_rtol;
    psc_combine(rows, y, fmax(1 - shrink, 0), y, 0, y);
    double squares = psc_dot(rows, y, y);
    psc_reduce(run->control, &squares, 1, NULL, 0);
    psc_find_minorant(&self->minorant, run, run->point.x, y);
    double of_level = run->options->noise_level * sqrt(squares);
    of_level *= 1 + 4 * DBL_EPSILON * (self->minorant.terms + 8);
    self->bound = fmax(psc_proved_bound(&self->minorant, run, &run->domain) - of_level, 0);
    self->is_weighed = !run->control->halt;
}

/* Keeps the best multipliers, and lowers the least price: it follows the steepest slope down, the
 * more closely the more variables have moved. Steps are slow once those outnumber the rows. */
static void survey(psc_run *run) {
    state *self = run->state;
    psc_space rows = run->workspace.shards.rows;
    psc_totals t = psc_sweep(run->space.threads, run->space.length, survey_chunk, run);
    double steepest = fmax(t.peak, 0), penalty = penalty_at(&run->point);
    double gain = 2 * (penalty - sqrt(penalty) * sqrt(self->level)) + t.sum[1];
    double factor = psc_inverse_or_zero(steepest), hope = t.sum[0] + factor * gain;
    if (hope > self->hope && isfinite(hope) && factor > 0) {
        psc_combine(rows, self->fit.y, factor * run->options->weight_scale.all,
                    run->evaluator.violation, 0, run->evaluator.violation);
        self->hope = hope;
        self->is_weighed = false;
    }
    double all_rows = (double)rows.length;
    psc_reduce(run->control, &all_rows, 1, NULL, 0);
    double share = fmin(PSC_PURSUIT_FALL + (1 - PSC_PURSUIT_FALL) * t.sum[2] / all_rows,
                        PSC_PURSUIT_LEAST_FALL);
    self->least_price = fmin(self->least_price, share * steepest);
    self->price = self->steps > 0 ? self->price : steepest;
}

/* False once the run is too slow, or its bound is lost in rounding. */
static bool review(psc_run *run) {
    state *self = run->state;
    survey(run);
    double gap = self->sum - self->hope, allowed = allowed_gap(run);
    self->recent[self->steps % PSC_PURSUIT_MEMORY] = (figures){self->sum, penalty_at(&run->point)};
    if (is_inside(run) && gap <= (1 - PSC_PURSUIT_ROUNDING) * allowed) {
        prove(run);
        return self->is_proved = self->is_weighed && self->sum - self->bound <= allowed;
    }
    double error = fmax(sqrt(penalty_at(&run->point) / self->level) - 1, gap / self->sum);
    if (error < self->record / 2) {
        self->record = error;
        self->record_step = self->steps;
    }
    return self->steps - self->record_step < PSC_PURSUIT_PATIENCE + self->record_step / 2;
}

/* ---- The step ---- */

/* Places the trial. Sums the model's change of the penalty, its derivative by price^2, the term,
 * and the squares of the move in the metric. */
static void place_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = context;
    const state *self = run->state;
    const psc_term l1 = *self->l1;
    const psc_values lower = run->domain.lower, upper = run->domain.upper;
    const double *x = run->point.x, *g = run->point.g, price = self->price, step = self->step;
    const double *scale = run->metric.scale, *inverse = run->metric.inverse;
    double *to = run->trial.x, slope = 0, rate = 0, sum = 0, squares = 0;
    PSC_SIMD_SUM(slope, rate, sum, squares)
    for (int64_t j = begin; j < end; j++) {
        double point = psc_at(l1.point, j), weight = psc_at(l1.weight, j);
        double length = step * inverse[j] * inverse[j], reach = length * price * weight;
        double offset = (x[j] - point) - length * g[j];
        double shrunk = point + (offset - psc_clip(offset, -reach, reach));
        double z = to[j] = psc_clip(shrunk, psc_at(lower, j), psc_at(upper, j));
        slope += g[j] * (z - x[j]);
        rate += (double)((z == shrunk) & (z != point)) * (length * weight * weight);
        sum += weight * fabs(z - point);
        squares += (scale[j] * (z - x[j])) * (scale[j] * (z - x[j]));
    }
    *totals = (psc_totals){.sum = {slope + squares / (2 * step), rate / 2, sum, squares}};
}

typedef struct move {
    double sum, squares;
} move;

/* The model's penalty rises with the price, and is piecewise linear in its square. It aims inside
 * the level by what a small share of the allowed gap buys. */
static move place_trial(psc_run *run) {
    enum { MOST_SWEEPS = 8 };
    state *self = run->state;
    double margin = fmin(PSC_PURSUIT_MARGIN * allowed_gap(run) * self->price, self->level / 8);
    double wanted = self->level - margin - penalty_at(&run->point);
    double low = self->least_price, high = 2 * self->price;
    bool has_low = false, has_high = false;
    if (-wanted > self->level) /* far outside, the least price is the likely one */
        self->price = low;
    for (int sweep = 1;; sweep++) {
        psc_totals t = psc_sweep(run->space.threads, run->space.length, place_chunk, run);
        double miss = t.sum[0] - wanted, price = self->price;
        *(miss > 0 ? &high : &low) = price;
        *(miss > 0 ? &has_high : &has_low) = true;
        double next = sqrt(fmax(price * price - miss / t.sum[1], 0));
        bool is_outside = (next <= low && has_low) || (next >= high && has_high);
        next = is_outside ? (low + high) / 2 : psc_clip(next, low, high);
        if (sweep == MOST_SWEEPS || next == price || fabs(miss) <= (margin + fabs(wanted)) / 8)
            return (move){t.sum[2], t.sum[3]};
        self->price = next;
    }
}

/* Sums s . y, and the squares of y where x moved, for the move s and the change y of g. */
static void secant_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = context;
    const psc_point from = run->point, to = run->trial;
    const double *inverse = run->metric.inverse;
    double curvature = 0, squares = 0;
    PSC_SIMD_SUM(curvature, squares)
    for (int64_t j = begin; j < end; j++) {
        double s = to.x[j] - from.x[j], y = to.g[j] - from.g[j];
        curvature += s * y;
        squares += (double)(s != 0) * (inverse[j] * y) * (inverse[j] * y);
    }
    *totals = (psc_totals){.sum = {curvature, squares}};
}

/* Against the worst of the recent points, at today's price (Grippo, Lampariello and Lucidi). */
static bool is_accepted(const psc_run *run, move m) {
    const state *self = run->state;
    double worst = -INFINITY;
    for (int64_t k = 0; k < psc_min_count(self->steps + 1, PSC_PURSUIT_MEMORY); k++)
        worst = fmax(worst, self->recent[k].penalty + self->price * self->recent[k].sum);
    return penalty_at(&run->trial) + self->price * m.sum <= worst - 1e-4 * m.squares / self->step;
}

/* The next length is one of Barzilai and Borwein's two, in turn. */
static bool descend(psc_run *run) {
    enum { MOST_TRIALS = 8 };
    state *self = run->state;
    for (int trial = 0; trial < MOST_TRIALS; trial++) {
        move m = place_trial(run);
        if (!isnormal(m.squares) ||
            !psc_evaluate(&run->evaluator, &run->trial, PSC_GRADIENT | PSC_KEEP_W))
            return false;
        psc_totals t = psc_sweep(run->space.threads, run->space.length, secant_chunk, run);
        double longer = m.squares / t.sum[0], shorter = t.sum[0] / t.sum[1];
        if (is_accepted(run, m)) {
            double next = self->steps++ % 2 ? longer : shorter;
            self->step = next > 0 && isfinite(next) ? next : 2 * self->step;
            self->sum = m.sum;
            psc_swap_points(&run->point, &run->trial);
            return true;
        }
        self->step = fmin(self->step / 2, longer > 0 ? longer : INFINITY);
    }
    return false;
}

/* A stall is put off to the next call, since a step that fails must leave the point as it was. */
static bool step(psc_run *run) {
    state *self = run->state;
    if (self->steps == 0)
        self->goes_on = review(run);
    if (self->is_proved)
        return true;
    if (!self->goes_on || run->control->halt || !descend(run))
        return false;
    self->goes_on = review(run);
    return true;
}

static psc_status claim(const psc_run *run) {
    return ((const state *)run->state)->is_proved ? PSC_OPTIMAL : PSC_UNSOLVED;
}

void psc_finish_pursuit(psc_run *run, psc_result *result) {
    state *self = run->state;
    if (!self->is_weighed && result->status != PSC_STALLED)
        prove(run);
    result->objective = self->sum;
    result->lower_bound = self->is_weighed ? self->bound : -INFINITY;
    if (result->multipliers)
        psc_copy(run->workspace.shards.rows, result->multipliers, self->fit.y);
}

const psc_method_type psc_pursuit = {"auto", PSC_SELF_SUFFICIENT, sizeof(state), init, start, step,
                                     claim};
