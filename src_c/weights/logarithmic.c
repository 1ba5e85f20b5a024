/* f(t) = alpha ln(1 + beta t) (Example 3.17). */
#include "weights/weights.h"

/* ((1 + u) ln(1 + u) - u) / u. The series replaces it where the subtraction would cancel. */
static double mean_of_log(double u, double logarithm) {
    enum { TERMS = 12 };
    if (u > 0.05)
        return (1 + 1 / u) * logarithm - 1;
    double sum = 0;
    for (int k = TERMS; k >= 1; k--)
        sum = u * (1.0 / (k * (k + 1)) - sum);
    return sum;
}

static void apply(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty) {
    for (int r = 0; r < count; r++) {
        double alpha = psc_at(weights->scale, rows[r]), u = psc_at(weights->shape, rows[r]) * t[r];
        double logarithm = log1p(u);
        weight[r] = alpha * logarithm;
        penalty[r] = alpha * t[r] * mean_of_log(u, logarithm);
    }
}

static double modulus(const psc_weights *weights, int64_t row) {
    return psc_at(weights->scale, row) * psc_at(weights->shape, row);
}

static double conjugate(const psc_weights *weights, int64_t row, double w) {
    double z = w / psc_at(weights->scale, row);
    double mean = z > 1e-3 ? expm1(z) / z - 1 : z / 2 * (1 + z / 3 * (1 + z / 4 * (1 + z / 5)));
    return isinf(z) ? INFINITY : w / psc_at(weights->shape, row) * mean;
}

static double knee(const psc_weights *weights, int64_t row) {
    return psc_at(weights->scale, row);
}

static double flattening(double share_of_knee) {
    return exp(-share_of_knee);
}

const psc_weights_type psc_log_weights = {
    apply, modulus,   true, "weights: alpha", "weights: beta", true,
    true,  conjugate, knee, flattening};
