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
static double offset_from_center(const psc_domain *ball, const double *x) {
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

static void project(const psc_domain *ball, double *x) {
    double length = offset_from_center(ball, x);
    if (length > ball->radius) {
        if (ball->radius / length < DBL_MIN)
            length = rescale_offset(ball);
        psc_combine(ball->space, x, ball->radius / length, ball->scratch, 0, ball->scratch);
        add_center(ball, x, x, 1);
    }
}

static double find_face(const psc_domain *ball, const double *x, const double *g, double step,
                        double *reduced, double *free) {
    double length = offset_from_center(ball, x), multiplier = 0;
    (void)step;
    if (length > 0 && length >= ball->radius * (1 - 1e-10))
        multiplier = psc_max(0, -psc_dot(ball->space, g, ball->scratch) / length / length);
    psc_combine(ball->space, reduced, 1, g, multiplier, ball->scratch);
    psc_fill(ball->space, free, 1);
    return 0;
}

static psc_descent_bound bound_descent(const psc_domain *ball, const psc_descent_query *query) {
    psc_space space = ball->space;
    double length = offset_from_center(ball, query->x), steepest = psc_norm(space, query->g);
    double error = query->error ? psc_norm(space, query->error) : 0;
    double gap = psc_dot(space, query->g, ball->scratch) + ball->radius * steepest +
                 (length + ball->radius) * error;
    if (space.length == 0 ||
        (ball->radius - length) * query->metric.scale[0] <= PSC_HORIZON * query->size) {
        psc_fill(space, query->open, 0);
        return (psc_descent_bound){gap, 0};
    }
    for (int64_t j = 0; j < space.length; j++)
        query->open[j] = fabs(query->g[j]) + (query->error ? query->error[j] : 0);
    return (psc_descent_bound){0, gap};
}

static void shift(psc_domain *ball, const double *origin, double *const room[2]) {
    ball->center = psc_shift_values(ball->space, ball->center, origin, room[0]);
}

const psc_domain_type psc_ball = {check, project, find_face, bound_descent, shift};
