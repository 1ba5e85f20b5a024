/* The weight f_i(t) of a row that is violated by t > 0 (Example 3.15 of the paper), and the penalty
 * whose derivative it is. A new kind is a file with one psc_weights_type, and an entry in
 * weights.c. */
#ifndef PSC_WEIGHTS_H
#define PSC_WEIGHTS_H

#include "support/control.h"

typedef struct psc_weights psc_weights;

typedef struct psc_weights_type {
    /* For `count` violated rows. Kinds without a penalty report t^2 / 2. */
    void (*apply)(const psc_weights *weights, int count, const int64_t *rows, const double *t,
                  double *weight, double *penalty);
    /* The largest slope of f_i; NULL if f_i jumps. */
    double (*modulus)(const psc_weights *weights, int64_t row);
    bool has_penalty;
    const char *scale_name, *shape_name; /* as users know them; NULL if unused */
    bool scale_may_be_zero, shape_may_be_zero;
    /* The largest value of w t - penalty(t), for a weight w > 0. Kinds with a penalty have it. */
    double (*conjugate)(const psc_weights *weights, int64_t row, double w);
    /* The weight at which f_i has bent away from its first slope; NULL if it never does. */
    double (*knee)(const psc_weights *weights, int64_t row);
    /* The slope of f_i as a share of its modulus, given weight / knee. Kinds with a knee have it.
     */
    double (*flattening)(double share_of_knee);
} psc_weights_type;

struct psc_weights {
    const psc_weights_type *type;
    psc_values scale, shape;
    psc_map_fn weigh; /* custom: needs all violations at once, and leaves its answer in `given` */
    void *context;
    double *given;
};

extern const psc_weights_type psc_linear_weights, psc_log_weights, psc_huber_weights,
    psc_uniform_weights, psc_custom_weights;

/* Local. False, with the reason recorded, if the options describe no weights. */
bool psc_weights_init(psc_weights *weights, const psc_options *options, int64_t rows,
                      psc_control *control);

double psc_scale_as_modulus(const psc_weights *weights, int64_t row);

/* Local. Calls the custom function on the violations t, and checks what can be checked. */
void psc_call_custom_weights(const psc_weights *weights, int64_t rows, const double *t,
                             psc_control *control);

static inline double psc_knee(const psc_weights *weights, int64_t row) {
    return weights->type->knee ? weights->type->knee(weights, row) : INFINITY;
}

static inline psc_weights psc_plain_weights(void) {
    return (psc_weights){&psc_linear_weights, .scale = {NULL, 1}};
}

#endif
