/* |x - center| <= radius. */
#include <inttypes.h>

#include "domains/domain.h"

static bool check(const psc_domain *ball) {
    if (!(ball->radius >= 0 && isfinite(ball->radius)))
        return psc_fail(ball->control, PSC_ERROR_ARGUMENT,
                        "domain: the ball's radius is %g; it must be finite and at least 0",
                        ball->radius);
    for (int64_t j = 0; j < (ball->center.each ? ball->space.length : 1); j++)
        if (!isfinite(psc_at(ball->center, j)))
            return psc_fail(ball->control, PSC_ERROR_ARGUMENT,
                            "domain: the ball's center[%" PRId64 "] is not finite", j);
    return true;
}

/* out = x + multiplier * center */
static void add_center_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_face_work w = *(const psc_face_work *)context;
    const psc_values center = w.domain->center;
    (void)totals;
    for (int64_t j = begin; j < end; j++)
        w.reduced[j] = w.x[j] + w.multiplier * psc_at(center, j);
}

static void add_center(const psc_domain *ball, double *out, const double *x, double sign) {
    psc_face_work work = {ball, x, .reduced = out, .multiplier = sign};
    psc_sweep(ball->space.threads, ball->space.length, add_center_chunk, &work);
}

/* Leaves x - center in the scratch vector, and returns its length. */
double psc_distance_from_center(const psc_domain *ball, const double *x) {
    double *offset = ball->scratch;
    add_center(ball, offset, x, -1);
    double length = psc_norm(ball->space, offset);
    if (length > 1e-140 && length < 1e140)
        return length;
    double unit = psc_largest_magnitude(ball->space, offset), squares = 0;
    for (int64_t j = 0; unit > 0 && j < ball->space.length; j++)
        squares += (offset[j] / unit) * (offset[j] / unit);
    return unit * sqrt(squares);
}

/* Brings the offset to a length near one, so that radius / length cannot vanish. Returns it. */
static double rescale_offset(const psc_domain *ball) {
    double unit = psc_largest_magnitude(ball->space, ball->scratch);
    for (int64_t j = 0; j < ball->space.length; j++)
        ball->scratch[j] /= unit;
    return psc_norm(ball->space, ball->scratch);
}

static void project_radially(const psc_domain *ball, double *x, double length) {
    if (ball->radius / length < DBL_MIN)
        length = rescale_offset(ball);
    psc_combine(ball->space, x, ball->radius / length, ball->scratch, 0, ball->scratch);
    add_center(ball, x, x, 1);
}

/* In a metric with the squared scales d, the point at the offset v (the scratch vector) projects to
 * the offset z = v d / (d + lambda). Both d and lambda are in units of the least d. */
typedef struct secular {
    const psc_domain *ball;
    const double *scale;
    double inverse_least, lambda;
    double *x;
} secular;

static secular secular_in(const psc_domain *ball, psc_metric metric) {
    return (secular){ball, metric.scale,
                     .inverse_least = 1 / psc_find_scale_range(ball->space, metric).least};
}

static inline double squared_scale(const secular *s, int64_t j) {
    double scale = psc_relative_scale(s->scale[j], s->inverse_least);
    return scale * scale;
}

/* The least lambda at which no entry of z exceeds the radius. */
static void least_lambda_chunk(const void *context, int64_t begin, int64_t end,
                               psc_totals *totals) {
    const secular s = *(const secular *)context;
    double radius = s.ball->radius, peak = 0;
    for (int64_t j = begin; j < end; j++)
        peak = psc_max(squared_scale(&s, j) * (fabs(s.ball->scratch[j]) - radius), peak);
    totals->peak = peak / radius;
}

/* |z / radius|^2, and minus half its derivative. */
static void secular_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const secular s = *(const secular *)context;
    const double *v = s.ball->scratch, unit = 1 / s.ball->radius;
    double squares = 0, slope = 0;
    PSC_SIMD_SUM(squares, slope)
    for (int64_t j = begin; j < end; j++) {
        double d = squared_scale(&s, j), inverse = 1 / (d + s.lambda);
        double z = v[j] * (d * inverse) * unit;
        squares += z * z;
        slope += z * z * inverse;
    }
    *totals = (psc_totals){.sum = {squares, slope}};
}

/* Newton's method on radius / |z| = 1. That is concave in lambda, so from below the iterates rise
 * to the root, and only rounding keeps |z| from falling. False if lambda overflows. */
static bool solve_secular(secular *s) {
    psc_space space = s->ball->space;
    s->lambda = psc_sweep(space.threads, space.length, least_lambda_chunk, s).peak;
    for (double previous = INFINITY; isfinite(s->lambda);) {
        psc_totals t = psc_sweep(space.threads, space.length, secular_chunk, s);
        double length = sqrt(t.sum[0]);
        if (length <= 1 + 2 * DBL_EPSILON || !(length < previous))
            return isfinite(length);
        s->lambda += (length - 1) * t.sum[0] / t.sum[1];
        previous = length;
    }
    return false;
}

/* Each entry is taken from the nearer of x and the center, so that it keeps its digits. */
static void shrink_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const secular s = *(const secular *)context;
    const psc_values center = s.ball->center;
    (void)totals;
    for (int64_t j = begin; j < end; j++) {
        double d = squared_scale(&s, j);
        double part = s.ball->scratch[j] * (psc_min(d, s.lambda) / (d + s.lambda));
        s.x[j] = d > s.lambda ? s.x[j] - part : psc_at(center, j) + part;
    }
}

static bool project_in_metric(const psc_domain *ball, psc_metric metric, double *x) {
    secular s = secular_in(ball, metric);
    if (!solve_secular(&s))
        return false;
    s.x = x;
    psc_sweep(ball->space.threads, ball->space.length, shrink_chunk, &s);
    return true;
}

/* A radius that is nothing beside the offset leaves the metric no say. */
static void project(const psc_domain *ball, const psc_metric *metric, double *x) {
    double length = psc_distance_from_center(ball, x);
    if (length > ball->radius && !(metric && project_in_metric(ball, *metric, x)))
        project_radially(ball, x, length);
}

static double curvature(const psc_domain *ball, psc_metric metric, const double *x,
                        const double *g) {
    psc_multiply(ball->space, ball->scratch, 1, metric.inverse, g);
    psc_add_scaled(ball->space, ball->scratch, x, -1, metric.inverse, ball->scratch);
    add_center(ball, ball->scratch, ball->scratch, -1);
    secular s = secular_in(ball, metric);
    return solve_secular(&s) ? s.lambda / s.inverse_least / s.inverse_least : 0;
}

/* The multiplier makes g + multiplier (x - center) tangent in the metric. */
static psc_face find_face(const psc_domain *ball, const psc_face_query *query) {
    psc_space space = ball->space;
    double length = psc_distance_from_center(ball, query->x), multiplier = 0;
    if (length > 0 && length >= ball->radius * (1 - 1e-10)) {
        secular s = secular_in(ball, query->metric);
        double *normal = query->reduced;
        for (int64_t j = 0; j < space.length; j++)
            normal[j] = ball->scratch[j] / (length * squared_scale(&s, j));
        multiplier = psc_max(0, -psc_dot(space, query->g, normal)) *
                     psc_inverse_or_zero(psc_dot(space, ball->scratch, normal));
    }
    psc_combine(space, query->reduced, 1, query->g, multiplier, ball->scratch);
    psc_fill(space, query->free, 1);
    return (psc_face){0, false, multiplier};
}

typedef struct drift_work {
    psc_values center;
    const double *x, *to;
} drift_work;

static void drift_chunk(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const drift_work w = *(const drift_work *)context;
    double change = 0, magnitude = 0;
    PSC_SIMD_SUM(change, magnitude)
    for (int64_t j = begin; j < end; j++) {
        double offset = w.x[j] - psc_at(w.center, j), s = w.to[j] - w.x[j];
        change += (offset + s / 2) * s;
        magnitude += fabs(offset) * (fabs(offset) + fabs(w.x[j]));
    }
    *totals = (psc_totals){.sum = {change, magnitude}};
}

static double drift(const psc_domain *ball, const double *x, const double *to) {
    psc_totals t = psc_sweep(ball->space.threads, ball->space.length, drift_chunk,
                             &(drift_work){ball->center, x, to});
    return fabs(t.sum[0]) <= 16 * DBL_EPSILON * t.sum[1] ? t.sum[0] : 0;
}

/* For the slopes g, and errors of this norm. The scratch vector is x - center. */
static double gap_of(const psc_domain *ball, double length, const double *g, double error) {
    return psc_dot(ball->space, g, ball->scratch) + ball->radius * psc_norm(ball->space, g) +
           (length + ball->radius) * error;
}

static bool is_near(const psc_descent_query *query, double room, int64_t j) {
    return room * query->metric.scale[j] <= PSC_HORIZON * query->size;
}

/* As in a box, each variable is open or not by its own scale. The others lie in a ball of their
 * own. */
static psc_descent_bound bound_descent(const psc_domain *ball, const psc_descent_query *query) {
    psc_space space = ball->space;
    const psc_values error = {query->error, 0};
    double length = psc_distance_from_center(ball, query->x), room = ball->radius - length;
    double gap = gap_of(ball, length, query->g, query->error ? psc_norm(space, query->error) : 0);
    if (room * psc_largest_magnitude(space, query->metric.scale) <= PSC_HORIZON * query->size) {
        psc_fill(space, query->open, 0);
        return (psc_descent_bound){gap, 0};
    }
    double *near_g = query->open, squared_error = 0;
    for (int64_t j = 0; j < space.length; j++) {
        near_g[j] = is_near(query, room, j) ? query->g[j] : 0;
        squared_error += is_near(query, room, j) ? psc_at(error, j) * psc_at(error, j) : 0;
    }
    double near = psc_min(gap, gap_of(ball, length, near_g, sqrt(squared_error)));
    for (int64_t j = 0; j < space.length; j++)
        query->open[j] = is_near(query, room, j) ? 0 : fabs(query->g[j]) + psc_at(error, j);
    return (psc_descent_bound){near, gap - near};
}

static void shift(psc_domain *ball, const double *origin, double *const room[2]) {
    ball->center = psc_shift_values(ball->space, ball->center, origin, room[0]);
}

const psc_domain_type psc_ball = {check, project,   find_face, bound_descent,
                                  shift, curvature, drift};
