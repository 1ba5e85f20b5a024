/* f(t) = v t (Example 3.16). */
#include "weights/weights.h"

static void apply(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty) {
    const psc_values v = weights->scale;
    for (int r = 0; r < count; r++) {
        weight[r] = psc_at(v, rows[r]) * t[r];
        penalty[r] = weight[r] * t[r] / 2;
    }
}

static double conjugate(const psc_weights *weights, int64_t row, double w) {
    return w / psc_at(weights->scale, row) * w / 2;
}

const psc_weights_type psc_linear_weights = {apply,
                                             psc_scale_as_modulus,
                                             .has_penalty = true,
                                             .scale_name = "weights",
                                             .scale_may_be_zero = true,
                                             .conjugate = conjugate};
