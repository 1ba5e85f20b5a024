#include "fit/bound.h"

#include "dense/twofold.h"
#include "fit/line.h"

void psc_minorant_init(psc_minorant *self, int64_t columns, psc_arena *arena) {
    double **vectors[] = {&self->slope, &self->sizes, &self->room[0], &self->room[1]};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, columns);
}

typedef struct weighing {
    const psc_run *run;
    const double *y;
} weighing;

/* Sums support(y) + conjugates(y), its magnitude, the count, and y_i^2 / curvature_i. A row's norm
 * brings the rounding of a sum of its own. Leaves |y| in the workspace's products. */
static void weigh_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_run *run = ((const weighing *)context)->run;
    const double *y = ((const weighing *)context)->y;
    const psc_evaluator *e = &run->evaluator;
    for (int64_t i = begin; i < end; i++) {
        double size = run->workspace.products[i] = fabs(y[i]), conjugate = 0;
        if (size == 0)
            continue;
        double bound = psc_at(y[i] > 0 ? run->options->upper : run->options->lower, i);
        double support = e->target ? 0 : y[i] * bound;
        double scale = psc_row_scale(e, psc_row_norm(run->workspace.shards.matrix, i));
        if (!psc_is_hard(run, i))
            conjugate = e->weights.type->conjugate(&e->weights, i, size / scale);
        totals->sum[0] += support + conjugate;
        totals->sum[1] +=
            fabs(support) + conjugate * (e->normalize ? (double)run->space.length : 1);
        totals->sum[2] += 1;
        totals->sum[3] += size / psc_row_stiffness(e, i) * size;
    }
}

/* |A|^T |y|. An operator has no |A|, but Cauchy and Schwarz bound entry j by |K^1/2 a_j| |K^-1/2
 * y|, and the metric is at least the first factor. */
static void find_sizes(psc_minorant *self, psc_run *run, double dual_squares) {
    psc_shards *shards = &run->workspace.shards;
    if (psc_is_operator(shards->matrix))
        psc_combine(run->space, self->sizes, sqrt(dual_squares), run->metric.scale, 0,
                    run->metric.scale);
    else
        psc_adjoint(shards, psc_all_rows(shards), PSC_ABSOLUTE, run->workspace.products,
                    self->sizes);
}

static const double *curvatures_of(const psc_minimiser *fit) {
    return psc_has_term(&fit->objective, PSC_TERM_DISTANCE) ? fit->quadratic.curvature : NULL;
}

/* In double-double, so that its rounding does not grow with the number of variables. The chains do
 * not wait for each other. */
static double exact_dot(psc_space space, const double *a, const double *b) {
    enum { CHAINS = 8 };
    double high[CHAINS] = {0}, low[CHAINS] = {0};
    psc_split_array sums = {high, low};
    psc_twofold total = {0, 0};
    int64_t j = 0;
    for (; j + CHAINS <= space.length; j += CHAINS)
        for (int c = 0; c < CHAINS; c++)
            psc_split_set(
                sums, c,
                psc_twofold_less(psc_split_get(sums, c), (psc_twofold){a[j + c] * b[j + c], 0}));
    for (; j < space.length; j++)
        total = psc_twofold_less(total, (psc_twofold){-a[j] * b[j], 0});
    for (int c = 0; c < CHAINS; c++)
        total = psc_twofold_less(total, psc_split_get(sums, c));
    return total.high;
}

void psc_find_minorant(psc_minorant *self, psc_run *run, const double *x, const double *y) {
    psc_minimiser *fit = psc_fit_of(run);
    psc_shards *shards = &run->workspace.shards;
    psc_totals rows =
        psc_sweep(shards->count, shards->rows.length, weigh_chunk, &(weighing){run, y});
    psc_reduce(run->control, rows.sum, PSC_COUNT(rows.sum), NULL, 0);
    psc_support support =
        run->evaluator.target ? psc_support_of(run->evaluator.target, y) : (psc_support){0};
    find_sizes(self, run, rows.sum[3]);
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, y, self->slope);
    self->x = x;
    self->curvature = curvatures_of(fit);
    self->terms = rows.sum[2];
    self->doubt = support.doubt;
    PSC_FOR_EACH_TERM (a, &fit->objective, PSC_TERM_QUADRATIC)
        self->terms += (double)a->longest_sum;
    self->value = -INFINITY;
    if (!psc_agree(run->control))
        return;
    double of_rows = exact_dot(run->space, self->slope, x) - rows.sum[0] - support.value;
    psc_objective_value objective = psc_add_objective(&fit->objective, x, self->slope);
    psc_add_slope_sizes(&fit->objective, x, self->sizes);
    self->value =
        of_rows + objective.smooth + objective.dual_gain; /* of kinks: flux . differences */
    self->magnitude = rows.sum[1] + support.magnitude;
    self->of_objective = objective.magnitude;
    for (int64_t j = 0; j < run->space.length; j++)
        self->magnitude += self->sizes[j] * fabs(x[j]);
}

static double worst_rounding(const psc_run *run, double terms) {
    double count = terms + 8 + (double)psc_fit_of(run)->objective.count;
    return 2 * (count * DBL_EPSILON + run->workspace.shards.matrix->precision);
}

double psc_slope_error(const psc_minorant *self, const psc_run *run, int64_t j) {
    return worst_rounding(run, self->terms) * self->sizes[j] +
           self->doubt * run->workspace.shards.matrix->column_norms[j];
}

/* What a fall is taken for. */
typedef struct query {
    const psc_run *run;
    const psc_minorant *minorant;
    const psc_domain *domain;
    const double *error; /* of the slopes, or NULL */
    double horizon;      /* in the metric */
    bool has_l1, has_entropy;
    bool in_orthant, in_cube; /* z >= 0; and within a ball's radius of its centre, one by one */
    double price;             /* of that ball: the minorant gets price |z - centre|^2 / 2 */
} query;

static psc_kink kink_of(const query *q, int64_t j) {
    return q->has_l1 ? psc_nearest_kink(&psc_fit_of(q->run)->objective, q->minorant->x, j)
                     : (psc_kink){0};
}

PSC_INLINE psc_fall fall_of_line(const query *q, psc_line line, int64_t j) {
    const psc_objective *objective = &psc_fit_of(q->run)->objective;
    psc_kink kink = kink_of(q, j);
    psc_fall fall = kink.weight > 0 ? psc_fall_past_kink(line, kink) : psc_fall_along(line);
    double weight = q->has_entropy ? psc_weight_of_kind(objective, PSC_TERM_ENTROPY, j) : 0;
    if (weight == 0)
        return fall;
    psc_fall curved = psc_fall_with_entropy(line, weight);
    return psc_is_less(curved, fall) ? curved : fall;
}

/* What is left of the slope far out that way, less its rounding. */
static double open_slope(const query *q, int64_t j, double way) {
    const psc_minorant *m = q->minorant;
    psc_kink kink = kink_of(q, j);
    return psc_max(0,
                   -way * (m->slope[j] - kink.slope) - kink.weight - 4 * DBL_EPSILON * m->sizes[j]);
}

PSC_INLINE psc_line line_of(const query *q, int64_t j, double way) {
    const psc_minorant *m = q->minorant;
    double x = m->x[j], error = q->error ? q->error[j] : 0;
    double curvature = m->curvature ? m->curvature[j] : 0;
    double room = way < 0 ? x - psc_lower_side(q->domain, j) : psc_upper_side(q->domain, j) - x;
    psc_line line = {error - way * m->slope[j], curvature, room, x, way};
    if (q->in_cube) {
        double offset = x - psc_at(q->domain->center, j), radius = q->domain->radius;
        line.room = psc_max(0, radius - way * offset) + 4 * DBL_EPSILON * radius;
        line.room = q->in_orthant && way < 0 ? psc_clip(x, 0, line.room) : line.room;
        line.steepness += q->price * (4 * DBL_EPSILON * fabs(offset) - way * offset);
        line.curvature += q->price;
    }
    return line;
}

/* Without a kink, only a way that goes down can fall. */
static inline psc_fall greater_fall(const query *q, int64_t j, double *way) {
    psc_line lines[] = {line_of(q, j, -1), line_of(q, j, 1)};
    psc_fall falls[2] = {{0}};
    for (int k = 0; k < 2; k++)
        if (q->has_l1 || lines[k].steepness > 0)
            falls[k] = fall_of_line(q, lines[k], j);
    *way = psc_is_less(falls[1], falls[0]) ? -1 : 1;
    return falls[*way > 0];
}

/* Sums the falls that end within the horizon, and the others; the peak is the steepest of those. */
static void box_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const query *q = context;
    const psc_metric metric = q->run->metric;
    for (int64_t j = begin; j < end; j++) {
        double way;
        psc_fall fall = greater_fall(q, j, &way);
        bool is_far = fall.last_move * metric.scale[j] > q->horizon;
        totals->sum[0] += fall.first;
        totals->sum[is_far] += fall.last;
        if (is_far)
            totals->peak = psc_max(open_slope(q, j, way) * metric.inverse[j], totals->peak);
    }
}

static double largest_size(const query *q) {
    double largest = 0;
    for (int64_t j = 0; j < q->run->space.length; j++)
        largest = psc_max(q->minorant->sizes[j] * q->run->metric.inverse[j], largest);
    return largest;
}

/* Variable by variable, between the domain's sides. */
static double fall_in_box(const query *q) {
    const psc_objective *objective = &psc_fit_of(q->run)->objective;
    query whole = *q;
    whole.has_l1 = psc_has_term(objective, PSC_TERM_L1);
    whole.has_entropy = psc_has_term(objective, PSC_TERM_ENTROPY) && !objective->skips_modelled;
    psc_totals t = psc_sweep(q->run->space.threads, q->run->space.length, box_chunk, &whole);
    bool is_flat = t.sum[1] > 0 && t.peak <= FLAT * largest_size(q);
    return t.sum[0] + (is_flat ? fmin(t.sum[1], q->horizon * t.peak) : t.sum[1]);
}

/* Frank and Wolfe's gap, without the curvature. It subtracts slope . z for some z of the domain. */
static double fall_of_plane(const query *q) {
    const psc_run *run = q->run;
    const psc_minorant *m = q->minorant;
    psc_descent_query plane = {m->x, m->slope, q->error, run->metric, 0, 0, m->room[1]};
    psc_descent_bound gap = q->domain->type->bound_descent(q->domain, &plane);
    double rounding = q->error ? worst_rounding(run, (double)run->space.length) : 0;
    return gap.near + gap.far + 4 * rounding * q->domain->radius * psc_norm(run->space, m->slope);
}

/* With a curvature c for all variables, the least value is at the projection of x - slope / c. An
 * error e in the slope, or in c times that projection, adds e |move| + e^2 / (2 c) at most. */
static double fall_of_parabola(const query *q, double c) {
    const psc_minorant *m = q->minorant;
    psc_space space = q->run->space;
    double *move = m->room[1], steepness = psc_norm(space, m->slope), error = 0;
    psc_combine(space, move, 1, m->x, -1 / c, m->slope);
    psc_domain_project(q->domain, move);
    psc_combine(space, move, 1, move, -1, m->x);
    double length = psc_norm(space, move), reach = psc_norm(space, m->x) + steepness / c;
    double rounding = q->error ? worst_rounding(q->run, (double)space.length) * reach : 0;
    if (q->error)
        error = psc_norm(space, q->error) + c * rounding;
    return -psc_dot(space, m->slope, move) - c * length * length / 2 + steepness * rounding +
           error * (length + error / (2 * c));
}

/* The least-squares price in slope + price (x - centre) = 0, over the variables that no kink and no
 * side holds. Each counts by its distance from them. */
static double price_of_ball(const query *q) {
    const psc_minorant *m = q->minorant;
    double pull = 0, squares = 0;
    for (int64_t j = 0; j < q->run->space.length; j++) {
        double x = m->x[j], offset = x - psc_at(q->domain->center, j);
        psc_kink kink = psc_nearest_kink(&psc_fit_of(q->run)->objective, m->x, j);
        double freedom = fmin(fabs(x - kink.place), q->in_orthant ? x : q->domain->radius);
        pull -= freedom * m->slope[j] * offset;
        squares += freedom * offset * offset;
    }
    return pull > 0 && squares > 0 ? pull / squares : 0;
}

/* A plane ignores kinks, and that an entropy keeps z >= 0. With a price on the ball the variables
 * separate: in it, price (|z - centre|^2 - radius^2) / 2 <= 0. */
static double fall_in_ball(const query *q) {
    const psc_objective *objective = &psc_fit_of(q->run)->objective;
    query priced = *q;
    priced.in_cube = true;
    priced.in_orthant = psc_has_term(objective, PSC_TERM_ENTROPY);
    if (!priced.in_orthant && !psc_has_term(objective, PSC_TERM_L1))
        return INFINITY;
    double radius = q->domain->radius, length = psc_distance_from_center(q->domain, q->minorant->x);
    double rounding = q->error ? worst_rounding(q->run, (double)q->run->space.length) : 0;
    double unpriced = fall_in_box(&priced);
    priced.price = price_of_ball(&priced);
    double slack = (radius - length) * (radius + length) / 2 + 2 * rounding * radius * radius;
    return fmin(unpriced, fall_in_box(&priced) + priced.price * slack);
}

static double least_fall(const query *q) {
    double fall = fall_in_box(q), curvature = psc_fit_of(q->run)->least_curvature;
    if (q->domain->type == &psc_ball)
        fall = fmin(fall, fall_in_ball(q));
    if (q->domain->type == &psc_ball || q->domain->type == &psc_simplex)
        fall = fmin(fall, fall_of_plane(q));
    if (!psc_is_box(q->domain) && curvature > 0)
        fall = fmin(fall, fall_of_parabola(q, curvature));
    return fall;
}

static double or_nothing(double bound) {
    return isfinite(bound) ? bound : -INFINITY;
}

double psc_proved_bound(psc_minorant *self, const psc_run *run, const psc_domain *domain) {
    double *error = self->room[0];
    if (!isfinite(self->value))
        return -INFINITY;
    for (int64_t j = 0; j < run->space.length; j++)
        error[j] = psc_slope_error(self, run, j);
    double fall = least_fall(&(query){run, self, domain, error, INFINITY});
    double rounding =
        worst_rounding(run, 2 * self->terms) * self->magnitude +
        worst_rounding(run, (double)run->space.length) * (self->of_objective + fabs(fall));
    return or_nothing(self->value - fall - rounding);
}

double psc_estimated_bound(psc_minorant *self, const psc_run *run) {
    if (!isfinite(self->value))
        return -INFINITY;
    double horizon = PSC_HORIZON * psc_scaled_norm(run->space, run->metric.scale, self->x);
    double fall = least_fall(&(query){run, self, &run->domain, NULL, horizon});
    return or_nothing(self->value - fall - psc_usual_rounding(self, run));
}

double psc_bound_in_sight(psc_minorant *self, const psc_run *run) {
    psc_minorant at_point = {run->point.x, .slope = run->point.g,
                             .curvature = curvatures_of(psc_fit_of(run)),
                             .room = {self->room[0], self->room[1]}};
    query q = {run, &at_point, &run->domain, NULL, INFINITY};
    return or_nothing(psc_lagrangian(run) - least_fall(&q));
}
