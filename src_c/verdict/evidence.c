/* Turns the points that a method visits into evidence. A proof takes a pass or two, so cheap
 * estimates decide when to try one. */
#include "verdict/evidence.h"

void psc_evidence_init(psc_evidence *evidence, psc_evaluator *user, const psc_domain *domain,
                       psc_metric metric, double penalty_rtol, psc_arena *arena) {
    psc_shards *shards = psc_shards_of(user);
    *evidence = (psc_evidence){user,         domain,           shards->columns,  metric,
                               penalty_rtol, .gate = INFINITY, .fixed_stamp = -1};
    double **vectors[] = {&evidence->proof.g,    &evidence->proof.h,    &evidence->proof.error,
                          &evidence->mean_g,     &evidence->ceiling.c,  &evidence->scratch[0],
                          &evidence->scratch[1], &evidence->scratch[2], &evidence->scratch[3],
                          &evidence->mean_x};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, shards->columns.length);
    evidence->proof.y = psc_take_doubles(arena, shards->rows.length);
    evidence->ceiling.p = psc_take_doubles(arena, shards->rows.length);
}

psc_rise psc_find_rise(psc_evidence *evidence, const psc_domain *domain, const psc_view *view,
                       const double *error, double allowance) {
    psc_descent_query query = {
        view->x, view->g, error, view->metric, view->size, allowance, psc_open_slopes(evidence)};
    psc_descent_bound bound = domain->type->bound_descent(domain, &query);
    double open =
        bound.far > 0 ? psc_scaled_norm(evidence->space, view->metric.inverse, query.open) : 0;
    return (psc_rise){bound.near, bound.far, open};
}

/* How much of the ceiling to add for an exact proof, or -1 if no amount would do. Between the least
 * that closes the slopes and the most that the margin bears, it takes a quarter of the way. */
static double plan_lift(psc_evidence *evidence, const psc_view *view, double lead) {
    const psc_ceiling *ceiling = &evidence->ceiling;
    psc_view lifted;
    double amount = ceiling->exists ? psc_lift(evidence, view, &lifted) : -1;
    if (amount < 0)
        return -1;
    psc_rise rise = psc_find_rise(evidence, evidence->domain, &lifted, NULL, 0);
    double room = ceiling->cap + ceiling->tolerance - psc_dot(evidence->space, ceiling->c, view->x);
    double margin = lead - amount * room - rise.near - rise.far;
    lifted.g = ceiling->c;
    double cost = fabs(room) + psc_find_rise(evidence, evidence->domain, &lifted, NULL, 0).near;
    if (!(margin > 0))
        return -1;
    return amount + (cost > 0 ? margin / (4 * cost) : amount + sqrt(view->work) / ceiling->p_norm);
}

/* The lift for a proof that looks worth trying, or -1. */
static double plan_proof(psc_evidence *evidence, const psc_view *view, double lead) {
    if (evidence->is_proved || !(lead > 0) ||
        psc_shards_of(evidence->user)->matrix->adjoint_is_wrong)
        return -1;
    psc_rise rise = psc_find_rise(evidence, evidence->domain, view, NULL, lead / 8);
    if (!(lead > rise.near))
        return -1;
    double slope = rise.open / sqrt(view->work);
    bool is_flat = psc_is_flat(evidence->domain, slope);
    bool is_stopped = lead > rise.near + rise.far;
    /* Towards an open side, a slope of zero is not safely signed without a lift. */
    bool needs_no_lift = is_stopped && evidence->failed_attempts == 0;
    if ((is_flat || is_stopped) && !needs_no_lift)
        psc_build_ceiling(evidence);
    bool is_due = ++evidence->offers >= (int64_t)1 << psc_min_count(evidence->failed_attempts, 8);
    double lift = is_due && !needs_no_lift ? plan_lift(evidence, view, lead) : -1;
    if (lift < 0 && ((is_stopped && is_due) || (is_flat && (is_due || slope < evidence->gate)))) {
        evidence->gate = slope / 3;
        lift = 0;
    }
    return lift;
}

static void attempt_proof(psc_evidence *evidence, const psc_view *view, const double *y,
                          double lift) {
    psc_space rows = psc_shards_of(evidence->user)->rows;
    psc_combine(rows, evidence->proof.y, 1, y, lift, lift > 0 ? evidence->ceiling.p : y);
    psc_try_proof(evidence, view);
    evidence->failed_attempts += !evidence->is_proved;
    evidence->offers = 0;
}

static psc_view view_of(const psc_evidence *evidence, const double *x, const double *g,
                        const psc_summary *summary, psc_metric metric) {
    double size = psc_size_of(evidence->space, metric, x, summary->work);
    return (psc_view){x, g, metric, summary->work, summary->squares, size};
}

/* Leaves the point's w in the workspace. x has not moved, so the screen picks the same rows. */
static bool fetch_weights(psc_evaluator *evaluator, const psc_point *point) {
    psc_point copy = *point;
    bool going = psc_evaluate(evaluator, &copy, PSC_KEEP_W);
    if (evaluator->violation_stamp == copy.stamp)
        evaluator->violation_stamp = point->stamp;
    return going;
}

static bool is_averaged(const psc_evidence *evidence, const psc_evaluator *evaluator) {
    return evaluator == evidence->user && psc_is_box(evidence->domain) && !evaluator->weights.weigh;
}

static void bound_penalty(psc_evidence *evidence, const psc_evaluator *evaluator,
                          const psc_point *point, psc_view view) {
    double value = point->summary.penalty;
    if (evaluator->weights.weigh) { /* the integral of f is unknown, but its excess is bounded */
        view.work = 2 * point->summary.penalty_floor;
        double rise = psc_raise_least(evidence, &view, 0);
        if (rise <= evidence->penalty_rtol * (point->summary.penalty_floor - rise))
            evidence->fixed_stamp = point->stamp;
        return;
    }
    if (value < evidence->least * (1 - 1e-6) && point->summary.guessed == 0)
        evidence->least = 0; /* the minimiser lay beyond the horizon */
    if (is_averaged(evidence, evaluator))
        psc_use_average(evidence, view, value);
    else
        psc_raise_least(evidence, &view, value);
}

static void judge(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                  const double *x, psc_metric metric, bool is_user_penalty) {
    psc_view view = view_of(evidence, x, point->g, &point->summary, metric);
    double lift = plan_proof(evidence, &view, point->summary.lead);
    if (lift >= 0 && fetch_weights(evaluator, point))
        attempt_proof(evidence, &view, evaluator->workspace->w, lift);
    if (is_user_penalty)
        bound_penalty(evidence, evaluator, point, view);
}

/* False if the point tells nothing. */
static bool take_in(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                    bool is_user_penalty) {
    if (psc_control_of(evaluator)->halt || !(point->summary.work > 0))
        return false;
    if (is_user_penalty && is_averaged(evidence, evaluator))
        psc_average_minorant(evidence, point);
    evidence->observations++;
    return true;
}

void psc_observe(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                 const double *x, psc_metric metric, bool is_user_penalty) {
    if (take_in(evidence, evaluator, point, is_user_penalty))
        judge(evidence, evaluator, point, x, metric, is_user_penalty);
}

/* Judging takes several sweeps over x. Skipping some delays a verdict by 3% at most. */
void psc_observe_iterate(psc_evidence *evidence, const psc_point *point, bool is_user_penalty) {
    enum { MANY_COLUMNS = 1024, LONGEST_STRIDE = 8 };
    int64_t stride = psc_min_count(1 + evidence->observations / 32, LONGEST_STRIDE);
    if (take_in(evidence, evidence->user, point, is_user_penalty) &&
        (evidence->space.length < MANY_COLUMNS || evidence->observations % stride == 0))
        judge(evidence, evidence->user, point, point->x, evidence->metric, is_user_penalty);
}

/* The conjugate of the penalty: y . violation less this is below the penalty at every x. */
static double conjugate(const psc_evaluator *user, const double *y) {
    const psc_matrix *matrix = psc_shards_of(user)->matrix;
    double sum = 0;
    for (int64_t i = 0; i < matrix->rows; i++) {
        double w = fabs(y[i]) / psc_row_scale(user, psc_row_norm(matrix, i));
        sum += w > 0 ? user->weights.type->conjugate(&user->weights, i, w) : 0;
    }
    return sum;
}

void psc_observe_multipliers(psc_evidence *evidence, double *y, const psc_point *point) {
    psc_proof weighed = {.y = y, .g = evidence->scratch[3]};
    if (!psc_weigh_multipliers(evidence, &weighed))
        return;
    psc_view view = view_of(evidence, point->x, weighed.g, &point->summary, evidence->metric);
    double gain = psc_dot(evidence->space, weighed.g, point->x) - weighed.support;
    psc_raise_least(evidence, &view, gain - conjugate(evidence->user, y));
    if (evidence->is_proved || !(gain > weighed.tolerance))
        return;
    psc_build_ceiling(evidence);
    double lift = plan_lift(evidence, &view, gain - weighed.tolerance);
    attempt_proof(evidence, &view, y, fmax(lift, 0));
}

bool psc_is_settled(const psc_evidence *evidence, const psc_point *point) {
    const psc_summary *summary = &point->summary;
    bool is_negligible = summary->empty_penalty == 0 ||
                         summary->penalty <= evidence->penalty_rtol * summary->empty_penalty;
    if ((summary->weighted_excess <= 0 && is_negligible) || point->stamp == evidence->fixed_stamp)
        return true;
    double rtol =
        evidence->is_polishing ? fmin(evidence->penalty_rtol, 1e-10) : evidence->penalty_rtol;
    return summary->penalty <= evidence->least * (1 + rtol);
}
