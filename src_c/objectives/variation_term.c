/* Total variation as a term of a fit. */
#include "objectives/objective.h"

static bool check_size(const psc_addend *addend, const char *name, double value) {
    return (value >= 0 && isfinite(value)) ||
           psc_fail(addend->control, PSC_ERROR_ARGUMENT,
                    "objective: total variation's %s is %g; it must be finite and not negative",
                    name, value);
}

static bool init(psc_addend *addend, psc_arena *arena) {
    const psc_term *term = &addend->term;
    if (term->weight.each)
        return psc_fail(addend->control, PSC_ERROR_UNSUPPORTED,
                        "objective: total variation takes one weight for all variables");
    return check_size(addend, "weight", term->weight.all) &&
           check_size(addend, "smoothing", term->smoothing) &&
           psc_variation_init(&addend->variation, addend->space, term, psc_has_kinks(addend),
                              "objective", addend->control, arena);
}

static psc_objective_value add(psc_addend *addend, const double *x, double *g) {
    psc_variation_value value = psc_add_variation(&addend->variation, x, g);
    double level = psc_norm(addend->space, x) * sqrt((double)addend->space.length);
    return (psc_objective_value){value.exact, value.smooth,
                                 value.exact + addend->variation.weight * level, value.dual_gain,
                                 value.dual_size};
}

/* No flux is longer than one. */
static double slope_size(const psc_addend *addend, const double *x, int64_t j) {
    (void)x, (void)j;
    return psc_variation_stiffness(&addend->variation);
}

static void start(psc_addend *addend) {
    psc_variation_start(&addend->variation);
}

const psc_term_type psc_variation_term = {init, add, slope_size, .start = start};
