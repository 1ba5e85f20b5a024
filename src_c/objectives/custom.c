/* The caller's own smooth convex function. */
#include "objectives/objective.h"

static bool init(psc_addend *addend, psc_arena *arena) {
    addend->gradient = psc_take_doubles(arena, addend->space.length);
    return addend->term.evaluate ||
           psc_fail(addend->control, PSC_ERROR_NULL, "objective: evaluate is NULL");
}

/* A function such as a logarithm is not finite everywhere. Steps there are shortened. */
static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    const psc_objective_value nowhere = {INFINITY, INFINITY, INFINITY, 0};
    double value = 0;
    if (addend->control->halt)
        return nowhere;
    int code = addend->term.evaluate(addend->term.context, x, &value, addend->gradient);
    psc_poll(addend->control);
    if (!psc_agree_on_callback(addend->control, code, "objective") || !isfinite(value) ||
        psc_find_nonfinite(addend->space, addend->gradient) >= 0)
        return nowhere;
    psc_combine(addend->space, g, 1, g, 1, addend->gradient);
    double sensitivity = 0;
    for (int64_t j = 0; j < addend->space.length; j++)
        sensitivity += fabs(x[j] * addend->gradient[j]);
    return (psc_objective_value){value, value, fabs(value), .sensitivity = sensitivity};
}

static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    (void)x;
    return fabs(addend->gradient[j]);
}

const psc_term_type psc_custom_term = {init, add, slope_size, .is_modelled = true};
