/* The caller's own f (Example 3.15), with the modulus that they state. */
#include <inttypes.h>

#include "weights/weights.h"

static void apply(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty) {
    for (int r = 0; r < count; r++) {
        weight[r] = weights->given[rows[r]];
        penalty[r] = t[r] * t[r] / 2;
    }
}

/* 0 <= f(t) <= modulus t follows from the paper's conditions. The slack is for the function's own
 * rounding, as in ln(1 + t) for a tiny t. */
static bool is_possible(double weight, double t, double modulus, double largest_t) {
    return weight >= 0 &&
           weight <= modulus * (t * (1 + 1e-6) + (t > 0) * 1e-12 * fmax(largest_t, 1));
}

void psc_call_custom_weights(const psc_weights *weights, int64_t rows, const double *t,
                             psc_control *control) {
    double largest = 0;
    for (int64_t i = 0; i < rows; i++)
        largest = isfinite(t[i]) ? psc_max(t[i], largest) : INFINITY;
    bool usable = isfinite(largest) && control->pending != PSC_HALT_ERROR;
    if (usable && weights->weigh(weights->context, t, weights->given))
        usable = psc_fail(control, PSC_ERROR_CALLBACK, "weights: the callback failed");
    for (int64_t i = 0; usable && i < rows; i++)
        if (!is_possible(weights->given[i], t[i], psc_at(weights->scale, i), largest))
            usable = psc_fail(control, PSC_ERROR_CALLBACK,
                              "weights: the function gave %g for the violation %g of row %" PRId64
                              "; it must lie between 0 and modulus * violation",
                              weights->given[i], t[i], i);
    if (!usable)
        memset(weights->given, 0, (size_t)rows * sizeof(double));
}

const psc_weights_type psc_custom_weights = {apply, psc_scale_as_modulus,
                                             .scale_name = "weights: modulus"};
