/* Mending a point for a simplex or a ball scales all its entries, which would take them off their
 * kinks. So where there are kinks, the entries that are not pinned make up the difference first. */
#include "methods/direct_round.h"

#include "domains/groups.h"

static bool is_pinned(const psc_direct *direct, int64_t j) {
    return !isnan(direct->pins[j]);
}

static void restore_sum(psc_direct *direct, psc_group group) {
    double *x = direct->rounded_x, pinned = 0, loose = 0;
    for (int64_t k = 0; k < group.space.length; k++) {
        int64_t j = psc_member(&group, k);
        *(is_pinned(direct, j) ? &pinned : &loose) += x[j];
    }
    double factor = (group.total - pinned) / loose;
    for (int64_t k = 0; k < group.space.length && factor > 0 && isfinite(factor); k++) {
        int64_t j = psc_member(&group, k);
        if (!is_pinned(direct, j))
            x[j] = fmin(factor * x[j], psc_upper_side(group.simplex, j));
    }
}

static void shrink_into_ball(psc_direct *direct, const psc_domain *ball) {
    double *x = direct->rounded_x, pinned = 0, loose = 0;
    for (int64_t j = 0; j < ball->space.length; j++) {
        double offset = (x[j] - psc_at(ball->center, j)) / ball->radius;
        *(is_pinned(direct, j) ? &pinned : &loose) += offset * offset;
    }
    double factor = sqrt((1 - pinned) / loose);
    for (int64_t j = 0; j < ball->space.length && factor < 1; j++)
        if (!is_pinned(direct, j))
            x[j] = psc_at(ball->center, j) + factor * (x[j] - psc_at(ball->center, j));
}

/* Undoes the moves that are only the rounding of a sum over the variables. */
static void return_to_pins(psc_direct *direct, const psc_domain *domain) {
    double rounding = 4 * DBL_EPSILON * sqrt((double)domain->space.length);
    for (int64_t j = 0; j < domain->space.length; j++) {
        double origin = domain->type == &psc_ball ? psc_at(domain->center, j) : 0;
        double pin = direct->pins[j];
        if (fabs(direct->rounded_x[j] - pin) <= rounding * (fabs(pin) + fabs(origin)))
            direct->rounded_x[j] = pin;
    }
}

void psc_direct_round(psc_direct *direct, const psc_run *run) {
    const psc_domain *domain = &run->domain;
    bool has_kinks = direct->problem.term_rows > 0;
    psc_fill(run->space, direct->pins, NAN);
    psc_interior_round(direct->interior, direct->pins);
    for (int64_t j = 0; j < run->space.length; j++)
        direct->rounded_x[j] = is_pinned(direct, j) ? direct->pins[j] : direct->x[j];
    for (int64_t group = 0; has_kinks && group < domain->groups; group++)
        restore_sum(direct, psc_group_at(domain, group));
    if (has_kinks && domain->type == &psc_ball)
        shrink_into_ball(direct, domain);
    psc_domain_mend(domain, direct->rounded_x);
    if (has_kinks)
        return_to_pins(direct, domain);
}
