/* A set that is known through its projection alone. Every function here is collective. */
#include <inttypes.h>

#include "domains/domain.h"
#include "domains/tuning.h"

static bool check(const psc_domain *domain) {
    return domain->project || psc_fail(domain->control, PSC_ERROR_NULL, "domain: project is NULL");
}

static void project_point(const psc_domain *domain, double *x) {
    if (domain->control->halt == PSC_HALT_ERROR || psc_find_nonfinite(domain->space, x) >= 0)
        return;
    int code = domain->project(domain->context, x);
    int64_t bad = code ? -1 : psc_find_nonfinite(domain->space, x);
    if (bad >= 0)
        psc_fail(domain->control, PSC_ERROR_CALLBACK,
                 "domain: project returned NaN or infinity at entry %" PRId64, bad);
    psc_agree_on_callback(domain->control, code, "domain");
}

/* Entries that the projection leaves alone keep all their digits. */
static void project_move(const psc_domain *domain, double *move) {
    const double *origin = domain->origin;
    double *x = domain->unshifted;
    psc_combine(domain->space, x, 1, origin, 1, move);
    project_point(domain, x);
    for (int64_t j = 0; j < domain->space.length; j++)
        move[j] = x[j] == origin[j] + move[j] ? move[j] : x[j] - origin[j];
}

static void project(const psc_domain *domain, const psc_metric *metric, double *x) {
    (void)metric;
    (domain->origin ? project_move : project_point)(domain, x);
}

/* Leaves P(x - step g) in the scratch vector. */
static const double *push(const psc_domain *domain, const double *x, const double *g, double step) {
    psc_combine(domain->space, domain->scratch, 1, x, -step, g);
    psc_domain_project(domain, domain->scratch);
    return domain->scratch;
}

/* What the projection's own rounding may move an entry by. */
static double dust_at(const psc_domain *domain, const double *x) {
    return 64 * DBL_EPSILON *
           psc_largest_magnitude(domain->space, domain->origin ? domain->origin : x);
}

/* From a push to the scratch vector, along `direction`, which is g in some metric. A variable that
 * it does not move is pinned. `direction` may be the query's `reduced`. */
static double read_face(const psc_domain *domain, const psc_face_query *query,
                        const double *direction, double step, double dust) {
    const double *x = query->x, *pushed = domain->scratch;
    int64_t pinned_count = 0;
    for (int64_t j = 0; j < domain->space.length; j++) {
        double unprojected = x[j] - step * direction[j];
        bool pinned = fabs(pushed[j] - x[j]) <= dust && fabs(unprojected - x[j]) > 1e3 * dust;
        double ratio = direction[j] != 0 ? query->g[j] / direction[j] : 1;
        query->free[j] = !pinned;
        query->reduced[j] =
            pushed[j] == unprojected ? query->g[j] : ratio * (x[j] - pushed[j]) / step;
        pinned_count += pinned;
    }
    return (double)pinned_count;
}

/* Pushes along `direction`, and leaves in `reaction` what the projection took off. Returns the
 * largest entry of that. */
static double find_reaction(const psc_domain *domain, const double *x, const double *direction,
                            double step, double *reaction) {
    psc_combine(domain->space, reaction, 1, x, -step, direction);
    psc_combine(domain->space, reaction, 1, reaction, -1, push(domain, x, direction, step));
    return psc_largest_magnitude(domain->space, reaction);
}

/* The Euclidean projection p of v is also that in the metric if scale^2 (v - p) is normal to the
 * set at p, as at the sides of a box. Overwrites `reaction`, which is v - p. */
static bool is_normal_in(const psc_domain *domain, psc_metric metric, double *reaction) {
    psc_space space = domain->space;
    double length = psc_norm(space, reaction);
    psc_multiply(space, reaction, 1, metric.scale, reaction);
    psc_multiply(space, reaction, 1, metric.scale, reaction);
    double factor = length * psc_inverse_or_zero(psc_norm(space, reaction));
    psc_combine(space, reaction, 1, domain->scratch, factor, reaction);
    psc_domain_project(domain, reaction);
    return factor > 0 && psc_distance(space, reaction, domain->scratch) == 0;
}

static bool is_interior(const psc_domain *domain, const psc_face_query *query,
                        const double *direction) {
    double step = PSC_INTERIOR_SHARE * query->step, dust = dust_at(domain, query->x);
    bool is_telling = step * psc_largest_magnitude(domain->space, direction) > 1e3 * dust;
    return find_reaction(domain, query->x, direction, step, query->free) <= (is_telling ? dust : 0);
}

/* False if the set binds in a way that only the Euclidean projection can follow. */
static bool find_face_in_metric(const psc_domain *domain, const psc_face_query *query,
                                psc_face *face) {
    double *direction = query->reduced;
    psc_multiply(domain->space, direction, 1, query->metric.inverse, query->g);
    psc_multiply(domain->space, direction, 1, query->metric.inverse, direction);
    if (find_reaction(domain, query->x, direction, query->step, query->free) == 0 ||
        is_normal_in(domain, query->metric, query->free)) {
        face->pinned = read_face(domain, query, direction, query->step, 0);
        return true;
    }
    if (!is_interior(domain, query, direction))
        return false;
    psc_copy(domain->space, query->reduced, query->g);
    psc_fill(domain->space, query->free, 1);
    return true;
}

static bool is_even(psc_space space, psc_metric metric) {
    int64_t j = 1;
    while (j < space.length && metric.scale[j] == metric.scale[0])
        j++;
    return j >= space.length;
}

static psc_face find_face(const psc_domain *domain, const psc_face_query *query) {
    psc_face face = {0, false, 0};
    if (!is_even(domain->space, query->metric)) {
        if (find_face_in_metric(domain, query, &face))
            return face;
        face.is_euclidean = true;
    }
    double unit = psc_inverse_or_zero(psc_mean_scale(domain->space, query->metric));
    double step = query->step * unit * unit;
    push(domain, query->x, query->g, step);
    face.pinned = read_face(domain, query, query->g, step, dust_at(domain, query->x));
    return face;
}

/* With p = P(x - t g) and G = (x - p) / t, each z in C has g . (x - z) <= g . (x - p) + G . (p -
 * z). A long push makes G small wherever C is bounded, but rounding may move p by eps t |g|. */
static psc_descent_bound bound_descent(const psc_domain *domain, const psc_descent_query *query) {
    psc_space space = domain->space;
    double steepest = psc_norm(space, query->g), gap = 0, step = 0;
    double size = fmax(query->size * psc_inverse_or_zero(psc_mean_scale(space, query->metric)),
                       psc_norm(space, query->x)); /* Euclidean, as the push is */
    psc_fill(space, query->open, 0);
    if (steepest > 0) {
        double length =
            psc_clip(query->allowance / (2 * DBL_EPSILON * steepest), size, 1e14 * size);
        step = length / steepest;
        /* The gap grows with the push, so a short one exposes a projection that fails far out. */
        const double steps[] = {10 * size / steepest, step};
        for (int k = 0; k < PSC_COUNT(steps); k++) {
            psc_combine(space, query->open, 1, query->x, -1,
                        push(domain, query->x, query->g, steps[k]));
            gap = psc_max(gap, psc_dot(space, query->g, query->open));
        }
        gap += 2 * DBL_EPSILON * length * steepest;
    }
    for (int64_t j = 0; j < space.length; j++) {
        query->open[j] =
            fabs(query->open[j]) * psc_inverse_or_zero(step) + (query->error ? query->error[j] : 0);
        if (query->metric.scale[j] == 0) /* no norm in the metric counts this slope */
            gap += query->open[j] * PSC_HORIZON * size;
    }
    return (psc_descent_bound){gap, psc_norm(space, query->open) > 0 ? INFINITY : 0};
}

static void shift(psc_domain *domain, const double *origin, double *const room[2]) {
    domain->origin = origin;
    domain->unshifted = room[0];
}

const psc_domain_type psc_custom_domain = {check, project, find_face, bound_descent,
                                           shift, NULL,    NULL};
