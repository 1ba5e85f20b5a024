#include "weights/weights.h"

#include <inttypes.h>

static const psc_weights_type *const types[] = {
    [PSC_WEIGHTS_LINEAR] = &psc_linear_weights, [PSC_WEIGHTS_LOG] = &psc_log_weights,
    [PSC_WEIGHTS_HUBER] = &psc_huber_weights,   [PSC_WEIGHTS_UNIFORM] = &psc_uniform_weights,
    [PSC_WEIGHTS_CUSTOM] = &psc_custom_weights,
};

static bool check_values(psc_values values, int64_t rows, const char *name, bool may_be_zero,
                         psc_control *control) {
    for (int64_t i = 0; name && i < (values.each ? rows : 1); i++) {
        double value = psc_at(values, i);
        if (!(isfinite(value) && (value > 0 || (may_be_zero && value == 0))))
            return psc_fail(control, PSC_ERROR_ARGUMENT,
                            "%s[%" PRId64 "] is %g; it must be finite and %s", name, i, value,
                            may_be_zero ? "not negative" : "positive");
    }
    return true;
}

bool psc_weights_init(psc_weights *weights, const psc_options *options, int64_t rows,
                      psc_control *control) {
    if ((unsigned)options->weights >= (unsigned)PSC_COUNT(types))
        return psc_fail(control, PSC_ERROR_ARGUMENT, "weights: unknown kind %d",
                        (int)options->weights);
    const psc_weights_type *type = types[options->weights];
    *weights = (psc_weights){type, options->weight_scale, .shape = options->weight_shape};
    if (type == &psc_custom_weights) {
        weights->weigh = options->weigh;
        weights->context = options->weigh_context;
        if (!weights->weigh)
            return psc_fail(control, PSC_ERROR_NULL, "weights: weigh is NULL");
    }
    return check_values(weights->scale, rows, type->scale_name, type->scale_may_be_zero, control) &&
           check_values(weights->shape, rows, type->shape_name, type->shape_may_be_zero, control);
}

double psc_scale_as_modulus(const psc_weights *weights, int64_t row) {
    return psc_at(weights->scale, row);
}
