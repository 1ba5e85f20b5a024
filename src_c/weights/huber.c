/* f(t) = v min(t, delta): quadratic near the bound and linear far from it. */
#include "weights/weights.h"

static void apply(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty) {
    for (int r = 0; r < count; r++) {
        double capped = psc_min(psc_at(weights->shape, rows[r]), t[r]);
        weight[r] = psc_at(weights->scale, rows[r]) * capped;
        penalty[r] = weight[r] * (t[r] - capped / 2);
    }
}

static double conjugate(const psc_weights *weights, int64_t row, double w) {
    double t = w / psc_at(weights->scale, row);
    return t <= psc_at(weights->shape, row) * (1 + 1e-12) ? t * w / 2 : INFINITY;
}

static double knee(const psc_weights *weights, int64_t row) {
    return psc_at(weights->scale, row) * psc_at(weights->shape, row);
}

static double flattening(double share_of_knee) {
    return share_of_knee < 1 - 4 * DBL_EPSILON;
}

const psc_weights_type psc_huber_weights = {apply,
                                            psc_scale_as_modulus,
                                            true,
                                            "weights",
                                            "weights: delta",
                                            true,
                                            false,
                                            conjugate,
                                            knee,
                                            flattening};
