/* 0 <= x <= caps, and in each group sum x = total; or, with an origin, the moves from it that stay
 * in that set. */
#include "domains/simplex.h"

static double least_slope(const psc_descent_query *query, int64_t j) {
    return query->g[j] - (query->error ? query->error[j] : 0);
}

/* The slope of the last variable that gets a share, when the total is dealt out from the least
 * slope upwards. */
static double marginal_slope(const psc_group *group, const psc_descent_query *query) {
    const psc_domain *simplex = group->simplex;
    if (!psc_is_capped(simplex)) {
        double least = INFINITY;
        for (int64_t k = 0; k < group->space.length; k++)
            least = psc_min(least_slope(query, psc_member(group, k)), least);
        return least;
    }
    psc_ramp *steps = simplex->ramps + group->first;
    int64_t count = 0;
    for (int64_t k = 0; k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        double cap = psc_min(psc_at(simplex->caps, j), group->total), at = -least_slope(query, j);
        steps[count] = (psc_ramp){at, at, .top = cap};
        count += cap > 0;
    }
    return -psc_find_level(steps, count, group->total);
}

/* For slopes c and any m, every z has c . z >= m total - sum cap max(m - c, 0), with equality at
 * the marginal slope. So rounding in the search for that cannot make the bound false. The terms
 * may cancel, within a group and between groups, so a proof gets their rounding taken off. */
static double least_value(const psc_group *group, const void *context) {
    const psc_descent_query *query = context;
    const psc_domain *simplex = group->simplex;
    double marginal = marginal_slope(group, query), saved = 0;
    for (int64_t k = 0; psc_is_capped(simplex) && k < group->space.length; k++) {
        int64_t j = psc_member(group, k);
        saved += psc_min(psc_at(simplex->caps, j), group->total) *
                 psc_max(0, marginal - least_slope(query, j));
    }
    double terms = (double)(simplex->groups + 2 + (saved > 0 ? group->space.length : 0));
    double rounding = query->error ? terms * DBL_EPSILON : 0;
    return marginal * group->total - saved - rounding * (fabs(marginal) * group->total + saved);
}

static psc_descent_bound bound_descent(const psc_domain *simplex, const psc_descent_query *query) {
    double gap = psc_dot(simplex->space, query->g, query->x) -
                 psc_sum_over_groups(simplex, least_value, query);
    if (query->error)
        gap += psc_dot(simplex->space, query->error, query->x);
    psc_fill(simplex->space, query->open, 0);
    return (psc_descent_bound){gap, 0};
}

static void shift(psc_domain *simplex, const double *origin, double *const room[2]) {
    (void)room;
    simplex->origin = origin;
}

const psc_domain_type psc_simplex = {
    psc_check_groups, psc_project_on_simplex, psc_find_simplex_face, bound_descent, shift, NULL,
    psc_simplex_drift};
