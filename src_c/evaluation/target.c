#include "evaluation/target.h"

#include <inttypes.h>

psc_target *psc_target_create(const psc_options *options, psc_shards *shards, psc_arena *arena) {
    psc_target *target = psc_take(arena, 1, sizeof *target);
    if (!target)
        return NULL;
    *target = (psc_target){options, shards};
    double **vectors[] = {&target->nearest, &target->shifted, &target->pull, &target->scratch};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, shards->rows.length);
    return target;
}

static double dot(const psc_target *target, const double *a, const double *b) {
    double sum = psc_dot(target->shards->rows, a, b);
    psc_reduce(target->shards->control, &sum, 1, NULL, 0);
    return sum;
}

static double norm(const psc_target *target, const double *a) {
    return sqrt(dot(target, a, a));
}

static double origin_at(const psc_target *target, int64_t row) {
    return target->origin ? target->origin[row] : 0;
}

static void project_onto_ball(const psc_target *target, const double *u, double *violation,
                              double *nearest) {
    const psc_values center = target->options->within_center;
    const int64_t rows = target->shards->rows.length;
    for (int64_t i = 0; i < rows; i++)
        violation[i] = u[i] + (origin_at(target, i) - psc_at(center, i));
    double length = norm(target, violation), radius = target->options->within_radius;
    double inside = length <= radius ? 1 : radius / length;
    double outside = length <= radius ? 0 : (length - radius) / length;
    for (int64_t i = 0; i < rows; i++) {
        nearest[i] = psc_at(center, i) + inside * violation[i];
        violation[i] *= outside;
    }
}

/* All ranks make the call or none does, since it may communicate. False if none did. */
static bool call_projection(const psc_target *target, double *point) {
    psc_control *control = target->shards->control;
    psc_space rows = target->shards->rows;
    if (psc_any_rank(control, psc_find_nonfinite(rows, point) >= 0) || control->halt)
        return false;
    int code = target->options->within_project(target->options->within_context, point);
    int64_t bad = code ? -1 : psc_find_nonfinite(rows, point);
    if (bad >= 0)
        psc_fail(control, PSC_ERROR_CALLBACK,
                 "within: project returned NaN or infinity at entry %" PRId64, bad);
    return psc_agree_on_callback(control, code, "within");
}

/* The origin is taken from the projection first, so that a small move keeps its digits. */
static void project_onto_custom(const psc_target *target, const double *u, double *violation,
                                double *nearest) {
    const int64_t rows = target->shards->rows.length;
    for (int64_t i = 0; i < rows; i++)
        nearest[i] = origin_at(target, i) + u[i];
    bool is_known = call_projection(target, nearest);
    for (int64_t i = 0; i < rows; i++) {
        double origin = origin_at(target, i);
        violation[i] = nearest[i] == origin + u[i] ? 0 : u[i] - (nearest[i] - origin);
    }
    if (!is_known)
        psc_fill(target->shards->rows, violation, target->shards->control->halt ? 0 : INFINITY);
}

/* `violation` may be u itself. */
static void project(const psc_target *target, const double *u, double *violation, double *nearest) {
    bool is_ball = target->options->within == PSC_WITHIN_BALL;
    (is_ball ? project_onto_ball : project_onto_custom)(target, u, violation, nearest);
}

/* How far from zero a set that holds it ends, as seen from ever farther along one line. Zero for a
 * cone, and for a set so large that it stands for none. */
static double reach_of(const psc_target *target) {
    enum { LEAST_DECADE = -24, MOST_DECADE = 18, STRIDE = 3 };
    const uint64_t stream = (uint64_t)target->shards->control->ranks.rank;
    for (int k = 0; LEAST_DECADE + k / 2 * STRIDE <= MOST_DECADE; k++) {
        double t = (k % 2 ? -1 : 1) * pow(10, LEAST_DECADE + k / 2 * STRIDE);
        for (int64_t i = 0; i < target->shards->rows.length; i++)
            target->pull[i] = t * psc_noise(stream, i);
        project(target, target->pull, target->pull, target->nearest);
        double distance = norm(target, target->pull);
        double reach = dot(target, target->pull, target->nearest) * psc_inverse_or_zero(distance);
        if (fmin(distance, reach) > 1e-6 * fabs(t))
            return reach;
    }
    return 0;
}

/* Equalities at a ball's centre, or as far from zero as another set is. Where these would be zero,
 * an upper bound at the set's end. */
static void find_like_bounds(psc_target *target) {
    const psc_options *options = target->options;
    bool is_ball = options->within == PSC_WITHIN_BALL;
    double rows = (double)target->shards->rows.length;
    psc_reduce(target->shards->control, &rows, 1, NULL, 0);
    for (int64_t i = 0; i < target->shards->rows.length; i++)
        target->pull[i] = is_ball ? psc_at(options->within_center, i) : 0;
    if (!is_ball)
        project(target, target->pull, target->pull, target->nearest);
    double unit = psc_inverse_or_zero(sqrt(rows)), distance = norm(target, target->pull);
    target->lower = target->upper =
        is_ball ? options->within_center : (psc_values){NULL, unit * distance};
    if (distance == 0)
        target->upper =
            (psc_values){NULL, unit * (is_ball ? options->within_radius : reach_of(target))};
    target->has_bounds = true;
}

void psc_target_tolerance(psc_tolerance *tolerance, psc_target *target, const double *start) {
    psc_options like = *target->options;
    if (!target->has_bounds)
        find_like_bounds(target);
    like.lower = target->lower;
    like.upper = target->upper;
    psc_tolerance_init(tolerance, &like, target->shards, start);
}

static double weight_of(const psc_evaluator *evaluator, int64_t row) {
    return evaluator->hard.stiffness ? evaluator->hard.stiffness[row]
                                     : evaluator->weights.scale.all;
}

/* No row counts as empty: through the projection, its violation depends on the others. */
static psc_summary summarise(const psc_evaluator *e, const double *violation) {
    const psc_target *target = e->target;
    const psc_matrix *matrix = target->shards->matrix;
    psc_summary s = {.excess = -INFINITY, .empty_excess = -INFINITY};
    double *w = e->workspace->w;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double size = fabs(violation[i]);
        w[i] = weight_of(e, i) * target->pull[i];
        double slope = w[i] * psc_row_norm(matrix, i);
        s.work += w[i] * target->pull[i];
        s.spread += slope * slope;
        s.squares += size * size;
        s.coupling += e->hard.shift ? w[i] * e->hard.shift[i] : 0;
        s.max_violation = psc_max(size, s.max_violation);
        s.excess = psc_max(size - psc_target_tolerance_for(e, i), s.excess);
    }
    *(e->hard.stiffness ? &s.augmented : &s.penalty) = s.work / 2;
    s.weighted_excess = s.excess;
    return s;
}

/* A point that is not met is farther than atol from the set, and a proof must show that much. */
psc_summary psc_target_pass(const psc_evaluator *e, const double *x, double *g) {
    const psc_target *target = e->target;
    psc_shards *shards = target->shards;
    double *violation = e->violation ? e->violation : e->workspace->products;
    psc_forward(shards, psc_all_rows(shards), x, target->shifted);
    if (shards->control->pending)
        psc_fill(shards->rows, target->shifted, 0);
    project(target, target->shifted, violation, target->nearest);
    if (e->hard.shift) {
        psc_combine(shards->rows, target->shifted, 1, target->shifted, 1, e->hard.shift);
        project(target, target->shifted, target->pull, target->scratch);
    } else {
        psc_copy(shards->rows, target->pull, violation);
    }
    psc_summary summary = summarise(e, violation);
    double distance = norm(target, violation);
    summary.farkas_margin = distance > 0 ? summary.work * (1 - e->tolerance->atol / distance) : 0;
    if (!isfinite(distance)) /* an operator's adjoint would be blamed for it */
        psc_fill(shards->rows, e->workspace->w, 0);
    if (g)
        psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, e->workspace->w, g);
    return summary;
}

/* What the rounding of a projection is relative to. */
static double size_at_last(const psc_target *target) {
    return norm(target, target->shifted) + norm(target, target->nearest);
}

/* By a difference, over a move that is far above rounding and stays outside the set. */
void psc_gram_in_target(psc_evaluator *e, const double *in, double *out) {
    const psc_target *target = e->target;
    psc_shards *shards = target->shards;
    double *change = e->workspace->products;
    psc_forward(shards, psc_all_rows(shards), in, change);
    if (shards->control->pending)
        psc_fill(shards->rows, change, 0);
    double size = size_at_last(target), length = norm(target, change);
    double move = fmin(sqrt(DBL_EPSILON) * size, norm(target, target->pull) / 8);
    double step = move > 64 * DBL_EPSILON * size && isnormal(length) ? move / length : 0;
    psc_combine(shards->rows, change, 1, target->shifted, step, change);
    project(target, change, change, target->scratch);
    for (int64_t i = 0; i < shards->rows.length; i++)
        change[i] = step > 0 ? weight_of(e, i) * (change[i] - target->pull[i]) / step : 0;
    psc_adjoint(shards, psc_all_rows(shards), PSC_PLAIN, change, out);
    e->workspace->evaluations++;
    psc_agree(shards->control);
}

/* y . point, and the sum of the sizes of its terms. */
static psc_support weigh_point(const psc_target *target, const double *y, psc_values point) {
    double sums[] = {0, 0};
    for (int64_t i = 0; i < target->shards->rows.length; i++) {
        sums[0] += y[i] * psc_at(point, i);
        sums[1] += fabs(y[i] * psc_at(point, i));
    }
    psc_reduce(target->shards->control, sums, PSC_COUNT(sums), NULL, 0);
    return (psc_support){sums[0], sums[1], 0};
}

/* For u = p + t y, the vector y' = (u - P(u)) / t is normal to the set at P(u), and differs from y
 * by (P(u) - p) / t. The push is long, since a checker that has only x and y must find such a y'
 * too, by one that is up to ten times as long; the slack is for that, and for the rounding of P. */
static psc_support support_by_push(const psc_target *target, const double *y, double length) {
    const double push = 1e4, slack = 256 * DBL_EPSILON * push, least_doubt = 1e-12;
    psc_space rows = target->shards->rows;
    double size = size_at_last(target), *pushed = target->scratch;
    double t = push * (size > 0 ? size / length : 1);
    psc_combine(rows, pushed, 1, target->nearest, t, y);
    if (!call_projection(target, pushed))
        return (psc_support){INFINITY, INFINITY, 0};
    psc_support support = weigh_point(target, y, (psc_values){pushed, 0});
    size = fmax(size, norm(target, pushed));
    psc_combine(rows, pushed, 1, pushed, -1, target->nearest);
    support.doubt = 2 * norm(target, pushed) / t + least_doubt * length;
    support.value += (4 * support.doubt + slack * length) * size;
    return support;
}

psc_support psc_support_of(const psc_target *target, const double *y) {
    const psc_options *options = target->options;
    double length = norm(target, y), reach = options->within_radius * length;
    if (length == 0)
        return (psc_support){0, 0, 0};
    if (options->within == PSC_WITHIN_CUSTOM)
        return support_by_push(target, y, length);
    psc_support support = weigh_point(target, y, options->within_center);
    return (psc_support){support.value + reach, support.magnitude + reach, 0};
}
