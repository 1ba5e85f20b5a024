/* f(t) = 1 on every violated row. It jumps at 0, so it has no modulus and suits the long step only.
 */
#include "weights/weights.h"

static void apply(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty) {
    (void)weights, (void)rows;
    for (int r = 0; r < count; r++) {
        weight[r] = 1;
        penalty[r] = t[r] * t[r] / 2;
    }
}

const psc_weights_type psc_uniform_weights = {.apply = apply};
