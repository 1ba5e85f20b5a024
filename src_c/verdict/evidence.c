/* Turns the points that a method visits into evidence. A proof takes a pass or two, so cheap
 * estimates decide when to try one. */
#include "verdict/evidence.h"

#include "verdict/lower_bound.h"
#include "verdict/multipliers.h"

void psc_evidence_init(psc_evidence *evidence, psc_evaluator *user, const psc_domain *domain,
                       psc_metric metric, double penalty_rtol, psc_arena *arena) {
    psc_shards *shards = psc_shards_of(user);
    *evidence = (psc_evidence){user,
                               domain,
                               shards->columns,
                               metric,
                               .penalty_rtol = penalty_rtol,
                               .retry_slope = INFINITY,
                               .fixed_stamp = -1};
    double **vectors[] = {&evidence->proof.g,    &evidence->proof.h,        &evidence->proof.error,
                          &evidence->mean_g,     &evidence->bounding_row.c, &evidence->scratch[0],
                          &evidence->scratch[1], &evidence->scratch[2],     &evidence->scratch[3],
                          &evidence->mean_x};
    for (int k = 0; k < PSC_COUNT(vectors); k++)
        *vectors[k] = psc_take_doubles(arena, shards->columns.length);
    if (psc_is_custom(domain))
        psc_metric_init(&evidence->even, shards->columns.length, arena);
    evidence->proof.y = psc_take_doubles(arena, shards->rows.length);
    evidence->bounding_row.p = psc_take_doubles(arena, shards->rows.length);
}

/* How much of the bounding row to add for an exact proof, or -1 if no amount would do. Between the
 * least that closes the slopes and the most that the margin bears, it takes a quarter of the way.
 */
static double plan_repair(psc_evidence *evidence, const psc_plane *plane, double farkas_margin) {
    const psc_bounding_row *bounding_row = &evidence->bounding_row;
    psc_plane repaired;
    double amount = bounding_row->exists ? psc_repair_slopes(evidence, plane, &repaired) : -1;
    if (amount < 0)
        return -1;
    psc_gap gap = psc_find_gap(evidence, evidence->domain, &repaired, NULL, 0);
    double room = bounding_row->cap + bounding_row->tolerance -
                  psc_dot(evidence->space, bounding_row->c, plane->x);
    double margin = farkas_margin - amount * room - gap.near - gap.far;
    repaired.g = bounding_row->c;
    double cost = fabs(room) + psc_find_gap(evidence, evidence->domain, &repaired, NULL, 0).near;
    if (!(margin > 0))
        return -1;
    return amount +
           (cost > 0 ? margin / (4 * cost) : amount + sqrt(plane->work) / bounding_row->p_norm);
}

/* The repair for a proof that looks worth trying, or -1. A working set's steps cost far less than a
 * proof that fails, so it goes on until the slope needs none of the estimate's allowance. */
static double plan_proof(psc_evidence *evidence, const psc_plane *plane, const psc_point *point) {
    double farkas_margin = point->summary.farkas_margin;
    if (evidence->is_proved || !(farkas_margin > 0) ||
        psc_shards_of(evidence->user)->matrix->adjoint_is_wrong)
        return -1;
    psc_gap gap = psc_find_gap(evidence, evidence->domain, plane, NULL, farkas_margin / 8);
    if (!(farkas_margin > gap.near))
        return -1;
    double slope = gap.open / sqrt(plane->work);
    bool is_flat = psc_is_flat(evidence, point->is_modelled ? PSC_FLAT_ALLOWANCE * slope : slope);
    bool is_stopped = farkas_margin > gap.near + gap.far;
    /* Towards an open side, a slope of zero is not safely signed without a repair. */
    bool needs_no_repair = is_stopped && evidence->failed_attempts == 0;
    if ((is_flat || is_stopped) && !needs_no_repair)
        psc_find_bounding_row(evidence);
    bool is_due = ++evidence->offers >= (int64_t)1 << psc_min_count(evidence->failed_attempts, 8);
    double repair = is_due && !needs_no_repair ? plan_repair(evidence, plane, farkas_margin) : -1;
    if (repair < 0 &&
        ((is_stopped && is_due) || (is_flat && (is_due || slope < evidence->retry_slope)))) {
        evidence->retry_slope = slope / 3;
        repair = 0;
    }
    return repair;
}

static void attempt_proof(psc_evidence *evidence, const psc_plane *plane, const double *y,
                          double repair) {
    psc_space rows = psc_shards_of(evidence->user)->rows;
    psc_combine(rows, evidence->proof.y, 1, y, repair, repair > 0 ? evidence->bounding_row.p : y);
    psc_try_proof(evidence, plane);
    evidence->failed_attempts += !evidence->is_proved;
    evidence->offers = 0;
}

static psc_plane plane_of(const psc_evidence *evidence, const double *x, const double *g,
                          const psc_summary *summary, psc_metric metric) {
    metric = psc_plane_metric(evidence, metric);
    double size = psc_size_of(evidence->space, metric, x, summary->work);
    return (psc_plane){x, g, metric, summary->work, summary->squares, size};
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
                          const psc_point *point, psc_plane plane) {
    double value = point->summary.penalty;
    if (evaluator->weights.weigh) { /* the integral of f is unknown, but its excess is bounded */
        plane.work = 2 * point->summary.penalty_floor;
        double gap = psc_raise_lower_bound(evidence, &plane, 0);
        if (gap <= evidence->penalty_rtol * (point->summary.penalty_floor - gap))
            evidence->fixed_stamp = point->stamp;
        return;
    }
    if (value < evidence->lower_bound * (1 - 1e-6) && point->summary.guessed == 0)
        evidence->lower_bound = 0; /* the minimiser lay beyond the horizon */
    if (is_averaged(evidence, evaluator))
        psc_use_average(evidence, plane, value);
    else
        psc_raise_lower_bound(evidence, &plane, value);
}

static void judge(psc_evidence *evidence, psc_evaluator *evaluator, const psc_point *point,
                  const double *x, psc_metric metric, bool is_user_penalty) {
    psc_plane plane = plane_of(evidence, x, point->g, &point->summary, metric);
    double repair = plan_proof(evidence, &plane, point);
    if (repair >= 0 && fetch_weights(evaluator, point))
        attempt_proof(evidence, &plane, evaluator->workspace->w, repair);
    if (is_user_penalty)
        bound_penalty(evidence, evaluator, point, plane);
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
    psc_plane plane = plane_of(evidence, point->x, weighed.g, &point->summary, evidence->metric);
    double gain = psc_dot(evidence->space, weighed.g, point->x) - weighed.support;
    psc_raise_lower_bound(evidence, &plane, gain - conjugate(evidence->user, y));
    if (evidence->is_proved || !(gain > weighed.tolerance))
        return;
    psc_find_bounding_row(evidence);
    double repair = plan_repair(evidence, &plane, gain - weighed.tolerance);
    attempt_proof(evidence, &plane, y, fmax(repair, 0));
}

bool psc_is_settled(const psc_evidence *evidence, const psc_point *point) {
    const psc_summary *summary = &point->summary;
    bool is_negligible = summary->empty_penalty == 0 ||
                         summary->penalty <= evidence->penalty_rtol * summary->empty_penalty;
    if ((summary->weighted_excess <= 0 && is_negligible) || point->stamp == evidence->fixed_stamp)
        return true;
    double rtol =
        evidence->is_polishing ? fmin(evidence->penalty_rtol, 1e-10) : evidence->penalty_rtol;
    return summary->penalty <= evidence->lower_bound * (1 + rtol);
}
