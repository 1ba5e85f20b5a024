#include "domains/domain.h"

#include <inttypes.h>

#include "domains/simplex.h"

static const psc_domain_type *const types[] = {
    [PSC_DOMAIN_BOX] = &psc_box,
    [PSC_DOMAIN_BALL] = &psc_ball,
    [PSC_DOMAIN_SIMPLEX] = &psc_simplex,
    [PSC_DOMAIN_CUSTOM] = &psc_custom_domain,
};

bool psc_domain_init(psc_domain *domain, const psc_options *options, psc_space space,
                     psc_control *control, psc_arena *arena) {
    if ((unsigned)options->domain >= (unsigned)PSC_COUNT(types))
        return psc_fail(control, PSC_ERROR_ARGUMENT, "domain: unknown kind %d",
                        (int)options->domain);
    *domain = (psc_domain){types[options->domain],
                           space,
                           control,
                           options->box_lower,
                           options->box_upper,
                           options->ball_center,
                           options->ball_radius,
                           .project = options->project,
                           .context = options->project_context};
    if (psc_is_simplex(domain) && !psc_groups_init(domain, options, arena))
        return false;
    if (!psc_is_box(domain))
        domain->scratch = psc_take_doubles(arena, space.length);
    return domain->type->check(domain);
}

void psc_domain_mend(const psc_domain *domain, double *x) {
    if (psc_is_simplex(domain))
        psc_mend_simplex(domain, x);
    else
        psc_domain_project(domain, x);
}

/* The reaction of the domain is normal to it. */
static void remove_reaction(const psc_domain *domain, const psc_tangent *face, double *v) {
    psc_space space = domain->space;
    double *normal = domain->scratch;
    psc_combine(space, normal, 1, face->g, -1, face->reduced);
    psc_multiply(space, normal, 1, normal, face->free);
    psc_multiply(space, normal, 1, normal, face->metric.inverse);
    double unit = psc_inverse_or_zero(psc_norm(space, normal));
    /* The second sweep removes the first's rounding. */
    for (int sweep = 0; unit > 0 && sweep < 2; sweep++)
        psc_combine(space, v, 1, v, -(psc_dot(space, normal, v) * unit) * unit, normal);
}

void psc_restrict_to_face(const psc_domain *domain, const psc_tangent *face, double *v) {
    psc_multiply(domain->space, v, 1, v, face->free);
    if (psc_is_simplex(domain))
        psc_keep_sums(domain, face, v);
    else if (!psc_is_box(domain))
        remove_reaction(domain, face, v);
}

psc_values psc_shift_values(psc_space space, psc_values values, const double *origin, double *out) {
    for (int64_t j = 0; j < space.length; j++)
        out[j] = psc_at(values, j) - origin[j];
    return (psc_values){out, 0};
}

typedef struct interval {
    psc_values lower, upper;
} interval;

static void find_empty(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const interval v = *(const interval *)context;
    for (int64_t i = end; i-- > begin;) {
        double lower = psc_at(v.lower, i), upper = psc_at(v.upper, i);
        if (!(lower <= upper && lower < INFINITY && upper > -INFINITY))
            totals->peak = -(double)i;
    }
}

bool psc_check_interval(psc_space space, psc_values lower, psc_values upper, const char *prefix,
                        psc_control *control) {
    int64_t length = lower.each || upper.each ? space.length : 1;
    double first = -psc_sweep(space.threads, length, find_empty, &(interval){lower, upper}).peak;
    if (isinf(first))
        return true;
    int64_t i = (int64_t)first;
    double low = psc_at(lower, i), high = psc_at(upper, i);
    if (isnan(low) || isnan(high))
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "%s%s[%" PRId64 "] is NaN; use an infinity for no bound", prefix,
                        isnan(low) ? "lower" : "upper", i);
    if (low > high)
        return psc_fail(control, PSC_ERROR_ARGUMENT,
                        "%slower[%" PRId64 "] = %.15g exceeds upper[%" PRId64 "] = %.15g", prefix,
                        i, low, i, high);
    return psc_fail(control, PSC_ERROR_ARGUMENT, "%s%s[%" PRId64 "] is %s, which no number meets",
                    prefix, low > 0 ? "lower" : "upper", i, low > 0 ? "+inf" : "-inf");
}
