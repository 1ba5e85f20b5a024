/* A set that is known through its projection alone. Every function here is collective. */
#include <inttypes.h>

#include "domains/domain.h"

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

static void project(const psc_domain *domain, double *x) {
    (domain->origin ? project_move : project_point)(domain, x);
}

/* Leaves P(x - step g) in the scratch vector. */
static const double *push(const psc_domain *domain, const double *x, const double *g, double step) {
    psc_combine(domain->space, domain->scratch, 1, x, -step, g);
    project(domain, domain->scratch);
    return domain->scratch;
}

/* A variable that a push does not move is pinned. */
static double find_face(const psc_domain *domain, const double *x, const double *g, double step,
                        double *reduced, double *free) {
    const double *pushed = push(domain, x, g, step);
    double dust = 64 * DBL_EPSILON *
                  psc_largest_magnitude(domain->space, domain->origin ? domain->origin : x);
    int64_t pinned_count = 0;
    for (int64_t j = 0; j < domain->space.length; j++) {
        double unprojected = x[j] - step * g[j];
        bool pinned = fabs(pushed[j] - x[j]) <= dust && fabs(unprojected - x[j]) > 1e3 * dust;
        free[j] = !pinned;
        reduced[j] = pushed[j] == unprojected ? g[j] : (x[j] - pushed[j]) / step;
        pinned_count += pinned;
    }
    return (double)pinned_count;
}

/* With p = P(x - t g) and G = (x - p) / t, each z in C has g . (x - z) <= g . (x - p) + G . (p -
 * z). A long push makes G small wherever C is bounded, but rounding may move p by eps t |g|. */
static psc_descent_bound bound_descent(const psc_domain *domain, const psc_descent_query *query) {
    psc_space space = domain->space;
    double steepest = psc_norm(space, query->g), gap = 0, step = 0;
    psc_fill(space, query->open, 0);
    if (steepest > 0) {
        double size = query->size * query->metric.inverse[0];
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
    for (int64_t j = 0; j < space.length; j++)
        query->open[j] =
            fabs(query->open[j]) * psc_inverse_or_zero(step) + (query->error ? query->error[j] : 0);
    return (psc_descent_bound){gap, psc_norm(space, query->open) > 0 ? INFINITY : 0};
}

static void shift(psc_domain *domain, const double *origin, double *const room[2]) {
    domain->origin = origin;
    domain->unshifted = room[0];
}

const psc_domain_type psc_custom_domain = {check, project, find_face, bound_descent, shift};
