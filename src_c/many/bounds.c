#include "many/bounds.h"

#include "domains/domain.h"

bool psc_fail_in_problem(psc_control *control, int64_t problem, const psc_control *cause) {
    return psc_fail(control, cause->error, "problem %lld: %s", (long long)problem, cause->message);
}

bool psc_is_equation(const psc_many_bounds *bounds, int64_t problem) {
    psc_values lower = psc_side_of(bounds->lower, problem);
    psc_values upper = psc_side_of(bounds->upper, problem);
    if (lower.each && lower.each == upper.each)
        return true;
    for (int64_t i = 0; i < bounds->rows; i++)
        if (psc_at(lower, i) != psc_at(upper, i))
            return false;
    return true;
}

/* The usual case, without a branch: a difference is zero only between equal, finite numbers. */
static bool is_finite_equation(psc_values lower, psc_values upper, int64_t rows) {
    double apart = 0;
    if (!lower.each || !upper.each)
        return false;
    PSC_SIMD_SUM(apart)
    for (int64_t i = 0; i < rows; i++)
        apart += fabs(upper.each[i] - lower.each[i]);
    return apart == 0;
}

static bool check_problem(const psc_many_bounds *bounds, int64_t problem, psc_control *control) {
    return psc_check_interval((psc_space){bounds->rows, 1}, psc_side_of(bounds->lower, problem),
                              psc_side_of(bounds->upper, problem), "", control);
}

static void survey(const void *context, int64_t begin, int64_t end, psc_totals *totals) {
    const psc_many_bounds *bounds = context;
    psc_control cause = {0};
    for (int64_t k = begin; k < end && !cause.error; k++) {
        if (is_finite_equation(psc_side_of(bounds->lower, k), psc_side_of(bounds->upper, k),
                               bounds->rows))
            totals->sum[0]++;
        else if (check_problem(bounds, k, &cause))
            totals->sum[0] += psc_is_equation(bounds, k);
        else
            totals->peak = -(double)k;
    }
}

bool psc_check_many_bounds(const psc_many_bounds *bounds, int threads, psc_control *control,
                           int64_t *equations) {
    psc_totals totals = psc_sweep(threads, bounds->count, survey, bounds);
    psc_control cause = {0};
    *equations = (int64_t)totals.sum[0];
    return isinf(totals.peak) || check_problem(bounds, (int64_t)-totals.peak, &cause) ||
           psc_fail_in_problem(control, (int64_t)-totals.peak, &cause);
}
